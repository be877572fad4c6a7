"""One iteration of Algorithm 1: the step, its trial, the radius rule and when to stop."""
