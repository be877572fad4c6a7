"""A result as JSON, and its history as CSV."""
