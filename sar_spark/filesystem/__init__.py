"""Files on any file system that Spark reaches."""
