"""The population, its niches, and the operators that breed from it."""
