"""`rcma_curve_fit`, its data and its result."""
