# The cylinder with 16 coordinates, which can tell one kick from another.
extends: cylinder
reuse: cylinder
rom: {run_modes: 13}
