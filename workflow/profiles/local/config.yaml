# This machine, with all its cores.
cores: all
rerun-incomplete: true
