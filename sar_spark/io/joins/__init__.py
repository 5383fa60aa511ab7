"""Makes one source of an input and those that `--join` adds. Each of them is a *side*."""
