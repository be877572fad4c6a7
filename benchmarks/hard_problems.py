"""Small problems with what the referee's sets lack: jumps, walls, poles and meaningless regions.

Each family draws a start, and gives `minimize`'s arguments and the least value.
"""

from typing import Any

import numpy as np

from penaltydfo import minimize

SQUARE = [(-3, 3)] * 2
Drawn = tuple[dict[str, Any], float]


def _bowl(x: Any) -> float:
    return float(np.sum((x - 2) ** 2))


def pass_or_fail(draw: Any) -> Drawn:
    trips = {"le": lambda x: float(x @ [1, 2] > 2), "bounds": SQUARE}
    return {"fun": _bowl, "x0": draw(-2, 0.5, 2), **trips}, 3.2


def ridges(draw: Any) -> Drawn:
    def fun(x: Any) -> float:
        return _bowl(x) + 5 * (np.sin(x @ [8, 5]) > 0.8)

    return {"fun": fun, "x0": draw(0.1, 0.6, 2), "bounds": [(0, 5)] * 2}, 0.0


def penalty_value(draw: Any) -> Drawn:
    return {"fun": lambda x: 1e10 if x @ [1, 2] > 2 else _bowl(x), "x0": draw(-2, 0.5, 2)}, 3.2


def jumping_limit(draw: Any) -> Drawn:
    def limit(x: Any) -> float:
        return (x @ [2, 1] - 3) / 10 + (x @ [2, 1] > 2) - 0.3

    return {"fun": _bowl, "x0": draw(-2, 0.2, 2), "le": limit, "bounds": SQUARE}, 3.2


def pocket(draw: Any) -> Drawn:
    def limit(x: Any) -> float:
        return x @ [1, 2] - 3 if x @ [1, 2] < 2 else 1 + _bowl(x) / 10

    stated = {"fun": lambda x: x @ x / 10 - x.sum(), "le": limit, "bounds": SQUARE}
    return stated | {"x0": draw(-2, 0.5, 2)}, -1.62


def steep_bound(draw: Any) -> Drawn:
    stated = {"fun": lambda x: np.sum(x - np.sqrt(x)), "bounds": [(0, None)] * 2}
    return stated | {"x0": 10 ** draw(0.5, 3, 2)}, -0.5


def entropy(draw: Any) -> Drawn:
    def mean(p: Any) -> Any:
        return [p.sum() - 1, np.arange(1, 7) @ p - 5]

    return {"fun": lambda p: p @ np.log(p), "x0": draw(0.1, 0.25, 6), "eq": mean}, -1.367465


def can(draw: Any) -> Drawn:
    """No bound says that its radius and height are positive."""
    stated = {"fun": lambda x: x[0] * (x[0] + x[1]), "ge": lambda x: x[0] ** 2 * x[1] - 2}
    return stated | {"x0": 10 ** draw(-0.5, 1, 2)}, 3.0


def narrow_line(draw: Any) -> Drawn:
    t = np.linspace(655, 657, 41)

    def line(centre: float, height: float, width: float) -> Any:
        return height / (1 + ((t - centre) / width) ** 2)

    start = [656.28 + draw(-0.15, 0.15), draw(1.2, 2.5), draw(0.07, 0.15)]
    return {"fun": lambda x: np.sum((line(*x) - line(656.28, 2, 0.1)) ** 2), "x0": start}, 0.0


FAMILIES = {
    each.__name__: each
    for each in (
        pass_or_fail, ridges, penalty_value, jumping_limit, pocket, steep_bound, entropy, can,
        narrow_line,
    )
}  # fmt: skip


def attempt(family: str, seed: int) -> dict[str, Any]:
    """A feasible design within 1% is right. All of them have one, so "infeasible" is false."""
    stated, least = FAMILIES[family](np.random.default_rng(seed).uniform)
    try:
        with np.errstate(all="ignore"):
            result = minimize(**stated, tol="auto")
    except Exception as error:
        return {"runs": 0, "crash": repr(error)}
    is_right = result.maxcv <= 1e-5 and abs(result.fun - least) <= 0.01 * max(abs(least), 1)
    return {
        "runs": result.nfev, "reason": result.reason, "right": is_right, "claimed": result.success,
        "false": result.reason == "infeasible_stationary", "crash": "",
    }  # fmt: skip
