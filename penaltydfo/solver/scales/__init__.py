"""The first sample, and the scale of each variable."""
