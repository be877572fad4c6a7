"""Finding the rows of a printed table."""
