"""The only code that calls the user: cache, budget, failures, journal and workers."""
