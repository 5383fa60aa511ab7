"""Runs a flow of pure functions, on Spark or in a loop. Nothing here knows a model or a row."""
