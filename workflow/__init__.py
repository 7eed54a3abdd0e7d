"""Configuration, Snakemake rules and the command line."""
