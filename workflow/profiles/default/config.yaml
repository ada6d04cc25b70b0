rerun-incomplete: true
scheduler: greedy
quiet: [host, rules] # jobs announce themselves
force-use-threads: true # each job starts its own process; see pcls_bench/jobs/launch.py
