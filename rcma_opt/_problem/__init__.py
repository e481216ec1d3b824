"""What the user has declared: variables, constraints, options and outcomes."""
