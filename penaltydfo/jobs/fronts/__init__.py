"""The job of two objectives: the curve on which neither improves unless the other gives way."""
