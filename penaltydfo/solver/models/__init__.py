"""The sample, and the models that are fitted to it."""
