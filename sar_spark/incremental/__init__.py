"""The state folder, and the passes that add a night's rows to it."""
