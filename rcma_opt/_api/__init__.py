"""The calls that users make, and their arguments. They hold no search logic."""
