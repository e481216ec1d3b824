"""Numerical constants that more than one module relies on."""

EPSILON = 2.0**-52
ROUNDING = 30 * EPSILON  # Relative differences of value that are mere rounding.

# Above this many variables, no searcher of an unconstrained run keeps a full matrix.
FULL_MATRIX_LIMIT = 100
# The most points in a batch that has one for each variable: memory stays linear.
CHUNK = 128
