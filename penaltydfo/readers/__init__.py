"""The files that people write: studies, models and tables of runs."""
