"""The `cdrom` command."""
