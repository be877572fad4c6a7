"""Where a step may not go: failed points, jumps, singular bounds and known limits."""
