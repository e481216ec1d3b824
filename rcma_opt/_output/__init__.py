"""What is shown to people, in plots and tables."""
