"""Polynomials of least norm, in a norm that is learnt from the runs."""
