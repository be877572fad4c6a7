"""What may be claimed of a point, from derivatives that are measured there."""
