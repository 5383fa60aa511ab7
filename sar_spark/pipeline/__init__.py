"""The steps of each command, from its options to its results."""
