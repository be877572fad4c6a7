"""The algorithms. They ask for batches of points and never print or touch a file."""
