"""How much is left to gain near a design, and when that is little enough (docs/gap.md)."""
