"""Fits: their calls, data, parameters and results."""
