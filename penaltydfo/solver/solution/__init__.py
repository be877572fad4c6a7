"""What a solver hands back, and the evidence in it."""
