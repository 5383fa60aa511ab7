"""`identify --state`: from the new files to an updated model."""
