"""Short measurements, which answer one question about the objective."""
