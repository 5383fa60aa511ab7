"""Paths, atomic writes, locks and permissions on any file system that Spark reaches."""
