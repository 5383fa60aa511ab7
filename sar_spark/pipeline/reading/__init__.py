"""Decides how an input is read, from the options and its first rows. Start at `settling`."""
