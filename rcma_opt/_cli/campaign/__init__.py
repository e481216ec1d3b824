"""The commands that drive a campaign from a shell, through its checkpoint."""
