"""The test of whether residuals are more than noise."""

import math

from rcma_opt._core.state import Array

FAINT, CLEAR = 2.0, 4.0  # Standard errors of the correlation of pure noise.


def has_pattern(residuals: Array, deviations: float = FAINT) -> bool:
    """Say whether neighbouring residuals are alike, by their lag-one correlation."""
    scaled = residuals / (abs(residuals).max() or 1.0)
    products, squares = scaled[1:].dot(scaled[:-1]), scaled.dot(scaled)
    count = len(scaled)
    # A fit makes a few residuals alternate, which lowers the mean of their correlation.
    return bool(products > squares * (deviations / math.sqrt(count) - 3 / count))
