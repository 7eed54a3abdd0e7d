"""Readers of users' files: text, YAML, tables, arrays and operators. Meshes have their own."""
