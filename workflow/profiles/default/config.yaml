# pcls locks the folder itself, with a lock that ends with its process: a killed run
# resumes by the same command.
nolock: true
rerun-incomplete: true
# Each job starts its own process; see pcls_bench/engine/jobs/launch.py.
force-use-threads: true
quiet: [host, rules]
scheduler: greedy
