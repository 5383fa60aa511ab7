"""The options of the commands, from flags, a config file or Python."""
