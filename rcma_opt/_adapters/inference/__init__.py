"""What follows from a finished fit: its report, intervals and bands."""
