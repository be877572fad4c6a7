"""What the plots show, as numbers."""
