"""The options: their definition, their parsers, the config file, and the way to a spec."""
