"""Searchers that choose points by a model of earlier values."""
