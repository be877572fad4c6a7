"""Models of an output that is the largest of several smooth pieces."""
