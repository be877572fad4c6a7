"""Designs as they are built: within tolerances, or with a yield. See docs/as-built.md."""
