# pcls reproduce --profile slurm [--default-resources slurm_partition=... slurm_account=...]
executor: slurm
jobs: 100
latency-wait: 60
