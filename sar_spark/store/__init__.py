"""The schema of all that is stored, and the migrations of older formats."""
