"""The kinds of arm: each has its own way to choose where a searcher starts."""
