"""A run: the ledger of its trials, and the engine that proposes them."""
