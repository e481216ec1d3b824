"""Evaluations elsewhere: on our own processes, an executor or Dask."""
