"""The `rcma` command."""
