"""What a run with several goals has in place of one best point."""
