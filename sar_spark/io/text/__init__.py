"""How a text file is written: its encoding and lines, its delimiter, and its header."""
