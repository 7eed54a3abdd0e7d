# For machines without the DOLFINx wheel. After activating it: pip install --no-deps .
name: cdrom
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - mpi4py>=4.1
  - python-gmsh>=4.13
  - meshio>=5.3.5
  - c-compiler
  - setuptools>=77
  - h5py>=3.12
  - jinja2>=3.1
  - llvmlite>=0.44
  - matplotlib-base>=3.9
  - numba>=0.61
  - numpy>=2.0.1
  - openpyxl>=3.1
  - pillow>=10.1
  - pyarrow>=16
  - pyvista>=0.47
  - psutil>=5.9
  - pydantic>=2.11
  - pyyaml>=6.0.1
  - scipy>=1.13
  - threadpoolctl>=3
  - typer>=0.16
  - pytorch>=2.4
  - pip
  - pip:
      - opinf>=0.5.16
      - snakemake>=9.20,<10
      - snakemake-executor-plugin-slurm>=2.8
      - snakemake-executor-plugin-cluster-generic>=1.0.9
      - torchdiffeq>=0.2.4  # conda-forge's is 0.2.2, which has no callbacks
