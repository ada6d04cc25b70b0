# pcls reproduce --profile slurm [--default-resources slurm_partition=... slurm_account=...]
executor: slurm
jobs: 100
latency-wait: 60
set-threads:
  time_shard: 1
set-resources:
  time_shard:
    slurm_extra: "'--exclusive'" # A timing job gets a node to itself.
