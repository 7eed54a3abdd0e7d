"""Rebuild the measured cells of the manual's tables from result files.

`cells.yaml` says where each figure comes from, `results.py` reads and formats the figures, and
`pages.py` writes them into the tables.

If a result file is missing, its cells keep their text. If a file lacks a key, no page is changed. A
figure gets a range only if both further seeds of `benchmarks/seeds.yaml` are built.
"""
