"""The stages of a case whose snapshots come from another solver."""
