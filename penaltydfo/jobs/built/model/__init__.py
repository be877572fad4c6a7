"""What the runs say of any design as built. Nothing here makes a run."""
