"""Where a batch of points is evaluated: here, in local processes, on an executor or a cluster."""
