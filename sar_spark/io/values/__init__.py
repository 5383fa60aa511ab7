"""Converts a table's columns to numbers, times and labels. Start at `convert`."""
