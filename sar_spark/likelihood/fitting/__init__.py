"""From a likelihood to an estimate with its errors."""
