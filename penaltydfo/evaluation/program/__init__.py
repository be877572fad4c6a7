"""A command-line program as a black box: its input, its folders and its output."""
