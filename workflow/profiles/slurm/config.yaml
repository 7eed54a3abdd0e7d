# SLURM. Each rule asks for its own ranks, memory and time, and for twice as much on each retry.
# A job that hit its wall time goes on from its checkpoint.
executor: slurm
jobs: 50
retries: 2
rerun-incomplete: true
latency-wait: 60
# Add your site's names, and on a cluster without accounting, the last line:
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
# slurm-status-command: squeue
