"""Random smooth problems with a known answer, and checks that use their exact derivatives."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog


@dataclass
class Problem:
    """With d = (x − centre)/units, an output is unit (a + b·d + ½ dᵀHd + w (sin(v·d) − v·d)).

    Output 0 is the objective, the next `equalities` must be 0, and the rest at most 0.
    """

    constants: np.ndarray
    slopes: np.ndarray
    hessians: np.ndarray
    waves: np.ndarray
    heights: np.ndarray
    centre: np.ndarray
    equalities: int
    x0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    output_units: np.ndarray

    def outputs(self, x):
        d = (x - self.centre) / self.units
        phase = self.waves @ d
        quadratic = self.constants + (self.slopes + 0.5 * self.hessians @ d) @ d
        return self.output_units * (quadratic + self.heights * (np.sin(phase) - phase))

    def jacobian(self, x):
        d = (x - self.centre) / self.units
        wavy = (self.heights * (np.cos(self.waves @ d) - 1))[:, None] * self.waves
        return self.output_units[:, None] * (self.slopes + self.hessians @ d + wavy) / self.units

    def as_mapping(self, values):
        split = 1 + self.equalities
        return {"objective": values[0], "eq": values[1:split], "le": values[split:]}

    def fun(self, x):
        return self.as_mapping(self.outputs(x))

    @property
    def bounds(self):
        return list(zip(self.lower, self.upper, strict=True))


def _symmetric(rng, count, n):
    matrices = rng.normal(size=(count, n, n)) / np.sqrt(n)
    return (matrices + matrices.transpose(0, 2, 1)) / 2


def _in_units(rng, spread, parts, centre, equalities, x0, lower, upper):
    units = 10 ** rng.uniform(-spread, spread, len(centre))
    output_units = 10 ** rng.uniform(-spread, spread, len(parts[0]))
    return Problem(
        *parts, centre * units, equalities, x0 * units, lower * units, upper * units, units,
        output_units,
    )  # fmt: skip


def with_kkt_point(seed, n=None, spread=0.0, redundant=False):
    """A strict local minimum is planted at `centre`. Units span 10^±spread."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(1, 8))
    roles = rng.choice(["eq", "le", "bound", "free"], n)
    equalities, active = int((roles == "eq").sum()), int((roles == "le").sum())
    count = 1 + equalities + active + int(rng.integers(0, 3))
    constants = np.zeros(count)
    constants[0] = rng.normal()
    constants[1 + equalities + active :] = -rng.uniform(0.3, 2, count - 1 - equalities - active)
    multipliers = rng.uniform(0.3, 2, count) * (constants == 0)
    multipliers[1 : 1 + equalities] *= rng.choice([-1, 1], equalities)
    slopes, hessians = rng.normal(size=(count, n)), 0.5 * _symmetric(rng, count, n)
    slopes[0] = (roles == "bound") * rng.uniform(0.3, 2, n) - multipliers @ slopes
    root = rng.normal(size=(n, n)) / np.sqrt(n)
    hessians[0] = root @ root.T + 0.5 * np.eye(n) - np.tensordot(multipliers, hessians, 1)
    parts = [constants, slopes, hessians, rng.normal(size=(count, n)), rng.uniform(0, 0.2, count)]
    if redundant and equalities:  # the last equality again, times 3
        parts = [np.insert(part, equalities, part[equalities], axis=0) for part in parts]
        for part in (*parts[:3], parts[4]):
            part[equalities] *= 3
        equalities += 1
    centre = rng.normal(size=n)
    lower, upper = np.where(roles == "bound", centre, centre - 3), centre + 3
    x0 = np.clip(centre + 0.5 * rng.normal(size=n), lower, upper)
    return _in_units(rng, spread, parts, centre, equalities, x0, lower, upper)


def infeasible(seed, spread=0.0):
    """Convex inequalities, a positive sum of which is positive everywhere."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 6))
    count = 1 + int(rng.integers(1, n + 2))
    slopes = rng.normal(size=(count, n))
    slopes[-1] = -slopes[1:-1].sum(axis=0)
    roots = rng.normal(size=(count, n, n)) / np.sqrt(n)
    hessians = roots @ roots.transpose(0, 2, 1) + 0.2 * np.eye(n)
    parts = [rng.uniform(0.1, 1, count), slopes, hessians, np.zeros((count, n)), np.zeros(count)]
    centre, free = rng.normal(size=n), np.full(n, np.inf)
    return _in_units(rng, spread, parts, centre, 0, centre + rng.normal(size=n), -free, free)


def kkt_error(problem, result, best=False):
    """The largest of the quantities that `kkt` promises to hold below the tolerance: with the
    reported multipliers, or with the `best` ones, which may have absorbed an error bar.
    """
    x, y = result.x, result.multipliers
    values, jacobian = problem.outputs(x), problem.jacobian(x)
    named, axes = problem.as_mapping(values), np.eye(len(x))
    assert all((y[kind] >= 0).all() for kind in ("le", "lower", "upper"))
    slacks = np.r_[0 * named["eq"], -named["le"], x - problem.lower, problem.upper - x]
    normals = np.vstack([jacobian[1:], -axes, axes])
    rows = np.vstack([normals.T, -normals.T, np.diag(np.clip(slacks, 0, 1e6))])
    offsets = np.r_[jacobian[0], -jacobian[0], np.zeros(len(slacks))]
    y = np.r_[y["eq"], y["le"], y["lower"], y["upper"]]
    if best:
        signs = [(None if i < problem.equalities else 0, None) for i in range(len(y) + 1)]
        costs = np.eye(len(y) + 1)[-1]
        y = linprog(costs, np.c_[rows, -np.ones(len(rows))], -offsets, bounds=signs).x[:-1]
    violation = np.r_[0, abs(named["eq"]), named["le"]].max()
    return max(violation, (rows @ y + offsets).max() / max(1, abs(jacobian[0]).max()))


def criticality(gradient, terms, jacobian, h, lower=-1.0, upper=1.0):
    """ψ for a polyhedral h, from a primal LP with a slack per term."""
    m, n = jacobian.shape
    slacks = np.eye(m) if h.startswith("l1") else np.ones((m, 1))
    rows, limits = np.c_[jacobian, -slacks], -terms
    if h in ("l1", "linf"):
        rows, limits = np.r_[rows, np.c_[-jacobian, -slacks]], np.r_[limits, terms]
    box = np.c_[np.broadcast_to(lower, n), np.broadcast_to(upper, n)]
    best = linprog(
        np.r_[gradient, np.ones(slacks.shape[1])], A_ub=rows, b_ub=limits,
        bounds=[*box, *[(None if h == "max" else 0, None)] * slacks.shape[1]],
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )  # fmt: skip
    return outer_value(h, terms) - best.fun


def outer_value(h, terms):
    if h == "max":
        return terms.max()
    parts = np.maximum(terms, 0) if h.endswith("+") else terms
    return np.linalg.norm(parts, {"l1": 1, "l2": 2, "linf": np.inf}[h.rstrip("+")])
