"""A report on a terminal, on a page and in plots."""
