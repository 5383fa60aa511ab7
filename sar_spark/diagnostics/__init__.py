"""The checks of a model, and the search for a better spec."""
