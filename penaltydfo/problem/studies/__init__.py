"""A study: what a user states by name, and the problem that comes of it."""
