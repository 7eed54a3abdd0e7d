# Two more training seeds for each case whose figures docs/validation.md gives with a range.
# Each case reuses the simulations of its parent. Those of ks are cheap, and are repeated.
#
#     envs/run snakemake --configfile benchmarks/seeds.yaml --cores 2
cases:
  cylinder_seed1: {extends: cylinder, reuse: cylinder, training: {seed: 1}}
  cylinder_seed2: {extends: cylinder, reuse: cylinder, training: {seed: 2}}
  cylinder_rich_seed1: {extends: cylinder_rich, reuse: cylinder_rich, training: {seed: 1}}
  cylinder_rich_seed2: {extends: cylinder_rich, reuse: cylinder_rich, training: {seed: 2}}
  cylinder_sweep_seed1: {extends: cylinder_sweep, reuse: cylinder_sweep, training: {seed: 1}}
  cylinder_sweep_seed2: {extends: cylinder_sweep, reuse: cylinder_sweep, training: {seed: 2}}
  ellipse_family_seed1: {extends: ellipse_family, reuse: ellipse_family, training: {seed: 1}}
  ellipse_family_seed2: {extends: ellipse_family, reuse: ellipse_family, training: {seed: 2}}
  pinball_seed1: {extends: pinball, reuse: pinball, training: {seed: 1}}
  pinball_seed2: {extends: pinball, reuse: pinball, training: {seed: 2}}
  pinball_rich_seed1: {extends: pinball_rich, reuse: pinball_rich, training: {seed: 1}}
  pinball_rich_seed2: {extends: pinball_rich, reuse: pinball_rich, training: {seed: 2}}
  ks_seed1: {extends: ks, training: {seed: 1}}
  ks_seed2: {extends: ks, training: {seed: 2}}
