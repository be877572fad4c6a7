"""From a run's outputs to the solver's values, and how those rank."""
