"""The passes over the data, each with its map and its reduce."""
