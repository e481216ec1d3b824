"""Searchers that recombine points: CMA-ES, differential evolution and XHC."""
