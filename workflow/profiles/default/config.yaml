# pcls locks the working directory itself, with a lock that ends with its process. So the same
# command resumes a killed run, without --unlock.
nolock: true
rerun-incomplete: true
# Threads are enough for the `run:` blocks, since each job starts its own process.
# See pcls_bench/workflow/jobs/launch.py.
force-use-threads: true
quiet: [host, rules]
scheduler: greedy
