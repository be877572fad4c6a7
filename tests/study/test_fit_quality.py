"""What a fit says of itself: intervals, bands, warnings, and ends that are no success.

All measurements are made up.
"""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

from penaltydfo import Study, load_report

T = np.linspace(0.2, 5, 25)


def decay(t, a, k):
    return a * np.exp(-k * t)


def measured(seed=0, t=T):
    return decay(t, 5, 0.7) + 0.05 * np.random.default_rng(seed).normal(size=len(t))


def fitted(model, y, starts, t=T, keys=(), **keywords):
    variables = {
        n: each if isinstance(each, dict) else {"start": each} for n, each in starts.items()
    }
    fit = {"y": {"model": "out", "along": "t"} | dict(keys)}
    study = Study(variables, data={"t": t, "y": y}, fit=fit, **keywords)
    with np.errstate(all="ignore"):
        return study.solve(lambda design: {"out": model(t, *np.array(list(design.values())))})


@pytest.mark.parametrize("is_absolute", [False, True])
@pytest.mark.parametrize("t", [T, np.linspace(0.2, 5, 150)])
def test_errors_intervals_and_band_agree_with_curve_fit(is_absolute, t):
    y = measured(t=t)
    result = fitted(decay, y, {"a": 3, "k": 1}, t, {"error": 0.06}, absolute_errors=is_absolute)
    best, covariance = curve_fit(decay, t, y, (3, 1), 0.06 + 0 * t, absolute_sigma=is_absolute)
    errors, multiple = (
        np.sqrt(covariance.diagonal()),
        stats.t.ppf(0.975, np.inf if is_absolute else len(t) - 2),
    )
    assert list(result.standard_errors.values()) == pytest.approx(errors, rel=0.03)
    assert np.ptp(list(result.intervals.values()), axis=1) == pytest.approx(
        2 * multiple * errors, rel=0.03
    )
    slopes = np.array([decay(t, 1, best[1]), -t * decay(t, *best)])
    band, (curve,) = multiple * np.sqrt((slopes * (covariance @ slopes)).sum(axis=0)), result.fit
    assert curve["high"] - curve["model"] == pytest.approx(band, rel=0.05)
    assert curve["model"] - curve["low"] == pytest.approx(band, rel=0.05)


def test_an_interval_is_even_in_logarithms_and_keeps_to_the_bounds():
    starts = {
        "a": {"start": 3, "max": 5.05},
        "k": {"start": 1, "min": 0.01, "max": 99, "log": True},
    }
    result = fitted(decay, measured(), starts, keys={"error": 1}, absolute_errors=True)
    assert result.intervals["a"][1] == 5.05
    assert np.prod(result.intervals["k"]) == pytest.approx(result.design["k"] ** 2)


def test_as_many_points_as_variables():
    t = np.array([1.0, 2.0])
    result = fitted(
        lambda t, a, b: a + b * t, [3, 5], {"a": 2, "b": 1}, t, {"error": 0.1}, absolute_errors=True
    )
    assert list(result.standard_errors.values()) == pytest.approx(0.1 * np.sqrt([5, 2]), rel=0.01)


def test_a_range_leaves_rows_out_and_the_page_shows_them(tmp_path):
    y = np.where(T < 1, 0.0, measured())
    result = fitted(
        decay,
        y,
        {"a": 3, "k": 1},
        keys={"error": 0.05, "range": [1, np.inf]},
        journal=tmp_path / "j",
    )
    assert result.design["k"] == pytest.approx(0.7, rel=0.05) and not result.warnings
    assert result.fit[0]["outside"]["places"].tolist() == T[T < 1].tolist()
    result.save(tmp_path / "r.json")
    for again in map(load_report, (tmp_path / "r.json", tmp_path / "j")):
        assert again.intervals == result.intervals
        assert "outside the range" in again._repr_html_() and "95% band" in again._repr_html_()


@pytest.mark.parametrize(
    ("y", "error", "words"),
    [
        (measured(), 0.01, "errors are too small"),
        (measured(), 0.5, "errors are too large"),
        (measured() + 0.15 * np.sin(2.5 * T), 0.11, "a pattern along t"),
    ],
)
def test_a_poor_fit_is_not_green(y, error, words):
    result = fitted(decay, y, {"a": 3, "k": 1}, keys={"error": error})
    assert result.success and words in result.warnings[0] and repr(result).startswith("Fitted, but")


def test_without_a_stated_error_nothing_is_implausible():
    assert not fitted(decay, measured(), {"a": 3, "k": 1}).warnings


def gauss(t, h, c, w):
    return h * np.exp(-(((t - c) / w) ** 2))


def test_a_peak_is_found_from_the_plateau_beside_it():
    t = np.arange(20, 41.0)
    result = fitted(gauss, gauss(t, 2, 30, 3).round(2), {"h": 1, "c": 50, "w": 4}, t)
    assert not result.success or result.fun < 2e-4


def test_a_plateau_is_no_success():
    result = fitted(
        lambda t, a, k: a + np.exp(-k * t),
        1 - np.exp(-T) + 0.1,
        {"a": 1, "k": {"start": 400, "min": 0}},
    )
    assert result.reason == "stalled" and "plateau" in result.message


def test_a_valley_that_cannot_be_followed_is_no_success():
    def thermistor(t, a, b, c):
        return a * np.exp(b / (t + c))

    exact = thermistor(t := np.linspace(52, 125, 30), 0.02, 4000, 270)
    y = exact + 0.03 * np.ptp(exact) * np.random.default_rng(1).normal(size=len(t))
    result = fitted(thermistor, y, {"a": 0.05, "b": 11000, "c": 900}, t)
    polished = curve_fit(thermistor, t, y, result.x, maxfev=10**5)[0]
    least = np.sum((thermistor(t, *polished) - y) ** 2)
    assert result.fun - 2 * result.gap < least if result.success else "valley" in result.message


def test_only_a_product_matters():
    def tuned(f, h, inductance, capacitance):
        u = f * np.sqrt(inductance * capacitance)
        return h / np.sqrt(1 + 25 * (u - 1 / u) ** 2)

    f = np.linspace(6, 14, 17)
    result = fitted(tuned, tuned(f, 1, 0.25, 0.04).round(2), {"h": 1.1, "L": 0.2, "C": 0.049}, f)
    assert result.success and result.standard_errors["h"] < 0.01
    assert result.intervals["L"] == (-np.inf, np.inf) and "cannot tell L, C" in result.warnings[0]


def test_a_narrow_peak_far_from_zero():
    x = 32768 * (1 + np.arange(-4, 5) / 40_000)
    y = [0.248, 0.311, 0.447, 0.712, 0.995, 0.712, 0.447, 0.311, 0.248]
    starts = {"h": 1, "Q": 14_000, "c": 32768.3}
    result = fitted(
        lambda x, h, q, c: h / np.hypot(1, 2 * q * (x / c - 1)), y, starts, x, {"error": 0.005}
    )
    assert result.success and result.fun == pytest.approx(6.767, abs=0.02) and result.nfev < 120


def test_a_sum_of_exponentials_is_followed_down_its_valley():
    def three(t, *p):
        return sum(decay(t, a, k) for a, k in zip(p[:3], p[3:], strict=True))

    t = np.linspace(0, 2, 21)
    y = [float(f"{each:.6g}") for each in three(t, 0.3, 0.5, 1, 1, 2, 4)]
    result = fitted(three, y, dict(zip("abcdef", (1, 1, 1, 0.5, 3, 6), strict=True)), t)
    assert result.success and result.fun == pytest.approx(3.511e-12, rel=0.01)


def test_a_run_that_blows_up_leaves_the_errors_alone():
    t = np.arange(1, 11.0)
    y = (200 - decay(t, 200, 0.5)).round()
    result = fitted(lambda t, a, k: a - decay(t, a, k), y, {"a": 1, "k": 1}, t)
    assert result.standard_errors["a"] == pytest.approx(0.17, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "keywords", "cause"),
    [
        ({}, {"absolute_errors": True}, "give one for y"),
        ({"error": 1}, {"absolute_errors": "yes"}, "true or false"),
        ({"range": [3, 1]}, {}, "must be .low, high."),
        ({"range": [7, 9]}, {}, "no measurement of y"),
        ({"range": [1, 3], "along": ""}, {}, "name that column"),
    ],
)
def test_what_is_refused(keys, keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fitted(decay, measured(), {"a": 3, "k": 1}, keys=keys, **keywords)
