"""Guesses from a table's first rows: what each column holds, and which role it should have."""
