"""Descents that follow slopes: BFGS, Levenberg-Marquardt and SQP."""
