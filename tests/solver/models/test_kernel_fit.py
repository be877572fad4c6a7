"""The kernel fit, against the formulas of docs/models.md written out term by term."""

from copy import deepcopy
from itertools import product

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from parts import seeds

from penaltydfo.solver.models.polynomial.kernel_fit import KernelFit
from penaltydfo.solver.models.sample import Neighbourhood

N, POINTS = 3, 9


def terms(steps, prior):
    """A column for every monomial, times the deviation of its coefficient; and their kinds."""
    variances, stretched = prior.variances[0], steps * np.sqrt(prior.metric[0])
    columns, kinds = [], []
    for kind, degree in enumerate((2, 3, 4)):
        for factors in product(range(N), repeat=degree):
            columns.append(np.sqrt(variances[kind]) * stretched[:, factors].prod(axis=1))
            kinds.append(kind)
    for kind, (power, i) in enumerate(product((2, 3), range(N)), 4):
        columns.append(np.sqrt(variances[kind]) * steps[:, i] ** power)
        kinds.append(kind)
    return prior.amplitudes[0, 0] * np.transpose(columns), np.array(kinds)


def random_fit(seed):
    rng = np.random.default_rng(seed)
    steps, wave = 0.3 * rng.normal(size=(POINTS, N)), rng.normal(size=N)
    noise = 10 ** rng.uniform(-6, -3, (POINTS + 1, 1))
    sample = Neighbourhood(np.ones(1), steps, np.expm1(steps @ wave)[:, None], noise[1:], noise[0])
    fitter = KernelFit(N, 1)
    fitter.prior.amplitudes[:] = rng.uniform(0.5, 2)
    fitter.prior.metric *= rng.uniform(0.5, 2, N)
    fitter.prior.variances *= rng.uniform(0.5, 2, fitter.prior.variances.shape)
    return sample, fitter


def covariances(sample, prior):
    """Of the polynomial part, the remainder and the noise."""
    columns, _ = terms(sample.steps, prior)
    remainder = prior.variances[0, 3] * (sample.steps**2 @ prior.metric[0]) ** 4
    noise = np.diag(sample.noise[:, 0] ** 2) + sample.centre_noise**2
    return columns @ columns.T, np.diag(remainder * prior.amplitudes[0, 0] ** 2), noise


@given(seeds)
def test_it_is_generalised_least_squares_in_the_monomials(seed):
    sample, fitter = random_fit(seed)
    prior, steps, changes = deepcopy(fitter.prior), sample.steps, sample.changes[:, 0]
    models = fitter.fit(sample)

    inverse = np.linalg.inv(sum(covariances(sample, prior)))
    covariance = np.linalg.inv(steps.T @ inverse @ steps)
    gradient = covariance @ steps.T @ inverse @ changes
    coefficients = terms(steps, prior)[0].T @ inverse @ (changes - steps @ gradient)
    elsewhere = 0.3 * np.random.default_rng(seed + 1).normal(size=(5, N))
    expected = elsewhere @ gradient + terms(elsewhere, prior)[0] @ coefficients
    assert_allclose(models.gradients[0], gradient, rtol=1e-6, atol=1e-8)
    assert_allclose(models.change(elsewhere)[:, 0], expected, rtol=1e-6, atol=1e-8)
    assert_allclose(models.spread[0] * models.bends**2, covariance, rtol=1e-5, atol=1e-10)


@given(seeds)
def test_learning_raises_the_marginal_likelihood(seed):
    sample, fitter = random_fit(seed)
    contrasts = np.linalg.svd(sample.steps)[0][:, N:]  # the combinations that g does not reach

    def likelihood():
        covariance = contrasts.T @ sum(covariances(sample, fitter.prior)) @ contrasts
        seen = contrasts.T @ sample.changes[:, 0]
        return -np.linalg.slogdet(covariance)[1] - seen @ np.linalg.solve(covariance, seen)

    before = likelihood()
    for _ in range(10):
        fitter.fit(sample)
    assert likelihood() > before


def test_it_learns_which_variables_an_output_ignores():
    steps, fitter = np.random.default_rng(0).normal(size=(15, N)), KernelFit(N, 1)
    changes = (steps[:, :1] * steps[:, 1:2]) + steps[:, 2:]
    for _ in range(20):
        models = fitter.fit(Neighbourhood(np.ones(1), steps, changes, 0 * changes, np.zeros(1)))
    assert fitter.prior.metric[0, 2] < 0.1 * fitter.prior.metric[0, :2].min()
    assert_allclose(models.gradients[0], [0, 0, 1], atol=1e-3)
