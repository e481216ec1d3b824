"""What a fit adds to the search. It plugs into the engine through a plan."""
