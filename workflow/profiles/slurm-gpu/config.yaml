# As the slurm profile, with a GPU for training and evaluation.
executor: slurm
jobs: 50
retries: 2
rerun-incomplete: true
latency-wait: 60
set-resources:
  train:
    gpu: 1
    # slurm_partition: my_gpu_partition
  round_model:
    gpu: 1
  rivals:
    gpu: 1
  control_model:
    gpu: 1
  evaluate:
    gpu: 1
