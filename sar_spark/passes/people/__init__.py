"""The passes that need all of a person's rows in one task."""
