"""The job of cases and tolerances: search in the few that govern, and check the rest."""
