"""Gaussian processes with a linear trend: the models of a search for a gap."""
