"""Meshes: built-in geometries, and the import and checks of other meshes."""
