# For machines without the DOLFINx wheel. Untested. After activating it: pip install --no-deps .
name: cdrom
channels: [conda-forge, bioconda, nodefaults]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - mpi4py
  - python-gmsh
  - meshio>=5.3.5
  - c-compiler
  - filelock
  - h5py
  - jinja2
  - matplotlib-base
  - numba
  - pydantic>=2.7
  - pyyaml
  - rich
  - scipy
  - threadpoolctl
  - typer
  - pytorch
  - torchdiffeq
  - snakemake>=9.20,<10
  - snakemake-executor-plugin-slurm
  - snakemake-executor-plugin-cluster-generic
  - pip
  - pip: [opinf]
