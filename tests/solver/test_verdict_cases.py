"""Small problems whose verdicts are easily wrong. Each fails on a stall where a success is due."""

import numpy as np
import pytest
from helpers import printed, scatter
from scipy.optimize import least_squares

from penaltydfo import Study, minimize


@pytest.mark.parametrize("mesh", range(6))
def test_a_rough_neighbour_never_widens_a_success_beyond_its_limit(mesh):
    def simulate(design):
        b, h, w = design.values()
        ripple = 0.01 * scatter(np.floor([300 * h, 300 * w, mesh]), 1)[0] * (b != 3)
        return {"cost": 10 + (b - 3) ** 2 / 50 + h + w, "load": 4 / (h * w) * (1 + ripple)}

    size = {"start": 3, "min": 0.5, "max": 6}
    result = Study(
        {"b": {"values": [2, 3, 4], "start": 3}, "h": size, "w": size},
        minimize="cost", limits={"load": {"max": 1}}, gap_tol="0.2%",
    ).solve(simulate)  # fmt: skip
    assert result.fun < 14.05
    assert not (result.success and result.gap > result.gap_limit)


def test_the_gap_does_not_echo_the_request():
    def bowl(x):
        return printed(10 + (x[0] - 1) ** 2 + 2 * (x[1] - 2) ** 2, 6)

    results = [minimize(bowl, [1, 2], gap_tol=each) for each in (0.01, 0.1, 1.0)]
    assert all(each.success for each in results)
    shares = [each.gap / each.gap_limit for each in results]
    assert max(shares) < 0.9 and np.ptp(shares) > 0.05


def test_a_tiny_objective_is_within_its_share():
    t = np.linspace(0, 2, 21)

    def decay(x):
        return x[:3] @ np.exp(-np.outer(x[3:], t))

    true = np.array([0.3, 0.5, 1, 1, 2, 4])
    data, names = printed(decay(true), 6), ["a", "b", "c", "p", "q", "r"]
    starts = dict(zip(names, ({"start": each} for each in (1, 1, 1, 0.5, 3, 6)), strict=True))
    study = Study(starts, data={"y": data}, fit={"y": {"model": "model"}}, gap_tol="0.1%")
    result = study.solve(lambda design: {"model": decay(np.array([*design.values()]))})
    least = least_squares(lambda x: decay(x) - data, true, xtol=1e-15, ftol=1e-15, gtol=1e-15)
    assert result.success
    assert result.fun <= 1.001 * 2 * least.cost


def test_a_limit_that_is_clipped_at_zero():
    result = minimize(np.sum, [2, 3, 4], le=lambda x: np.maximum(1 - x, 0), gap_tol="1%")
    assert result.success and result.maxcv <= 1e-6
    assert result.fun - 3 <= result.gap


def test_a_narrow_valley_is_not_taken_for_scatter():
    x = 500 * (1 + np.arange(-4, 5) / 4000)
    data = np.array([0.248, 0.311, 0.447, 0.712, 0.995, 0.712, 0.447, 0.311, 0.248])

    def chi2(p):
        return np.sum(((p[0] / np.hypot(1, 2 * p[1] * (x / p[2] - 1)) - data) / 0.005) ** 2)

    assert minimize(chi2, [1, 1400, 500.1], tol="auto").fun == pytest.approx(6.767, abs=0.01)


def test_an_objective_that_has_no_value_on_its_bounds():
    c = np.array([0, 2, 14, 20, 28, 35])
    with np.errstate(all="ignore"):
        result = minimize(
            lambda p: p @ (c + np.log(p)), np.full(6, 0.5), bounds=[(0, None)] * 6,
            eq=lambda p: p.sum() - 1, tol="auto",
        )  # fmt: skip
    assert result.fun == pytest.approx(-np.log(np.exp(-c).sum()), abs=1e-3)


def test_a_front_goes_on_beyond_a_bound():
    def simulate(design):
        x, y = design.values()
        return {"f": -10 * (x - 1) ** 2 - y**2, "g": 3 * x**2 + (y + 1) ** 2}

    box = {"start": 1.5, "min": 0, "max": 3}
    result = Study({"x": box, "y": box}, minimize=["f", "g"]).solve(simulate)
    rows = np.array([[*row["outputs"].values()] for row in result.front])
    assert ((rows[:, 0] <= -27) & (rows[:, 1] <= 28.5)).any()
