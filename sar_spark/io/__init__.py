"""Files, folders and DataFrames to batches of rows."""
