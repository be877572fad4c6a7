"""The functions Φ that Algorithm 1 minimises, and what counts as feasible."""
