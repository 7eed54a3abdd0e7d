# PBS, and any queue whose submit command prints a job's number. Adapt the two commands.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  qsub -V -j oe -N cdrom-{rule}
  -l select=1:ncpus={threads}:mpiprocs={threads}:mem={resources.mem_mb}mb
  -l walltime=$(({resources.runtime} * 60))
cluster-generic-cancel-cmd: qdel
# A job that the queue kills cannot say so itself. Give a command that prints running, success or
# failed for a job's number, and Snakemake will retry it instead of waiting:
# cluster-generic-status-cmd: ./my-status-script
jobs: 50
retries: 2
rerun-incomplete: true
latency-wait: 60
