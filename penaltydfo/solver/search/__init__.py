"""Where the search stands: the point, the scale, the trust region, the noise, the failures."""
