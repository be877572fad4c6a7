"""The search's kind of model, for those who fit it once to runs that are already made."""

from penaltydfo.solver.models.polynomial.kernel_fit import KernelFit
from penaltydfo.solver.models.polynomials import Models
from penaltydfo.solver.models.process import fit as process
from penaltydfo.solver.models.sample import Neighbourhood
from penaltydfo.solver.tuning import MANY_VARIABLES

_FITS = 3  # of polynomials: each learns the prior for the next


def fit(sample: Neighbourhood, hints: process.Hints) -> Models:
    if (n := sample.steps.shape[1]) < MANY_VARIABLES:
        return process.fit(sample, hints).models
    fitter = KernelFit(n, len(sample.centre))
    return [fitter.fit(sample) for _ in range(_FITS)][-1]
