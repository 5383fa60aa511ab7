"""The command line. A command's module has its help text, `add_arguments` and `run`."""
