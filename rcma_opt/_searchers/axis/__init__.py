"""Searchers that move along the axes."""
