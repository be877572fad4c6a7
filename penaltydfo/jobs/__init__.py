"""What takes several searches over one store of runs."""
