"""Helpers that know nothing of optimisation: arrays, text, files, streams and processes."""
