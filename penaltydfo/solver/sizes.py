"""The numbers of variables from which the solver works differently."""

# A full Hessian would take too long to learn, and the noise is cheap to measure beside a gradient.
MANY_VARIABLES = 30
# Arithmetic costs more than the interpreter, so it pays to avoid decompositions and pivots.
COSTLY_ALGEBRA = 60
