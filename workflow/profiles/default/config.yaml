# Snakemake reads this whenever no other --workflow-profile is given, and its keys override those
# of any --profile. So it holds only what makes a killed run go on with the same command.
rerun-incomplete: true
