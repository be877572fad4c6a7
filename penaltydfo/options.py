"""The algorithm's constants, and the two presets."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any


@dataclass(frozen=True)
class Options:
    """Constants of the algorithm. A field left as None takes the preset's value.

    Radii are in scaled variables. The symbols are those of Grapiglia, Yuan and Yuan.

    Attributes:
        initial_radius: Δ₀, the first trust-region radius.
        max_radius: Δ_max, the largest radius.
        min_radius: the radius at which the search stops and the point is checked.
        accept_ratio: α₀, the least ρ at which a step is accepted on certified models.
        success_ratio: α₁, the least ρ of a successful step.
        uncertified_shrink: γ₀, the radius factor after a poor step on uncertified models.
            1 gives rule (28); a value between γ₁ and 1 gives rule (48).
        shrink: γ₁, the radius factor after a poor step on certified models.
        expand: γ₂, the radius factor after a successful step.
        criticality_threshold: ε_c, below which the criticality step runs. May be infinite.
        criticality_radius: μ; the criticality step ends when Δ ≤ μη.
        criticality_floor: β; it leaves a radius of at least βη.
        criticality_shrink: ω, its radius factor.
        initial_sigma: σ₀, the first penalty parameter.
        sigma_increment: λ, the least amount added to σ at an infeasible critical point.
        stop_on_slow_progress: rule (94): end as `stalled` when Δ < 1e-4, or when ten
            iterations leave Φ above 0.98 of its value.
    """

    initial_radius: float | None = None
    max_radius: float | None = None
    min_radius: float | None = None
    accept_ratio: float | None = None
    success_ratio: float | None = None
    uncertified_shrink: float | None = None
    shrink: float | None = None
    expand: float | None = None
    criticality_threshold: float | None = None
    criticality_radius: float | None = None
    criticality_floor: float | None = None
    criticality_shrink: float | None = None
    initial_sigma: float | None = None
    sigma_increment: float | None = None
    stop_on_slow_progress: bool | None = None

    def __post_init__(self) -> None:
        for name, value in _given(self).items():
            if name == "stop_on_slow_progress":
                if not isinstance(value, bool):
                    raise TypeError(f"{name} must be True or False, not {value!r}")
                continue
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(f"{name} must be a number, not {value!r}")
            interval, holds = _RANGES.get(name, _POSITIVE)
            if not holds(value):
                raise ValueError(f"{name} must lie in {interval}, not {value!r}")


_POSITIVE: tuple[str, Callable[[Any], bool]] = ("(0, inf)", lambda v: 0 < v < math.inf)
_RANGES: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "accept_ratio": ("[0, 1)", lambda v: 0 <= v < 1),
    "success_ratio": ("(0, 1)", lambda v: 0 < v < 1),
    "uncertified_shrink": ("(0, 1]", lambda v: 0 < v <= 1),
    "shrink": ("(0, 1)", lambda v: 0 < v < 1),
    "expand": ("(1, inf)", lambda v: 1 < v < math.inf),
    "criticality_threshold": ("(0, inf]", lambda v: v > 0),
    "criticality_shrink": ("(0, 1)", lambda v: 0 < v < 1),
}
_ORDERED = (
    ("min_radius", "initial_radius"),
    ("initial_radius", "max_radius"),
    ("accept_ratio", "success_ratio"),
    ("shrink", "uncertified_shrink"),
    ("criticality_floor", "criticality_radius"),
)


@dataclass(frozen=True)
class Constants:
    """Options with every value filled in. The defaults are the published constants."""

    preset: str = "paper"
    initial_radius: float = 1.0
    max_radius: float = 50.0
    min_radius: float = 1e-10
    accept_ratio: float = 0.0
    success_ratio: float = 0.25
    uncertified_shrink: float = 1.0
    shrink: float = 0.5
    expand: float = 2.0
    criticality_threshold: float = 1e-4
    criticality_radius: float = 1.0
    criticality_floor: float = 0.75
    criticality_shrink: float = 0.5
    initial_sigma: float = 1.0
    sigma_increment: float = 10.0
    stop_on_slow_progress: bool = False


_PRESETS = {
    "default": Constants(
        preset="default",
        initial_radius=0.4,
        max_radius=1e20,
        success_ratio=0.1,
        uncertified_shrink=0.7,
        criticality_threshold=math.inf,
        criticality_radius=100.0,
        criticality_shrink=0.1,
        sigma_increment=1e-3,
    ),
    "paper": Constants(),
}


def resolve(preset: str, options: Options | None) -> Constants:
    """Lay the user's options over a preset, and check the conditions between constants."""
    if not isinstance(preset, str) or preset not in _PRESETS:
        raise ValueError(f"preset must be 'default' or 'paper', not {preset!r}")
    if options is None:
        return _PRESETS[preset]
    if not isinstance(options, Options):
        raise TypeError(
            f"options must be a penaltydfo.Options, such as Options(initial_radius=0.4), "
            f"not {type(options).__name__}"
        )
    settings = replace(_PRESETS[preset], **_given(options))
    for smaller, larger in _ORDERED:
        low, high = getattr(settings, smaller), getattr(settings, larger)
        if low > high:
            raise ValueError(f"{smaller} ({low:g}) must not exceed {larger} ({high:g})")
    return settings


def _given(options: Options) -> dict[str, Any]:
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    return {name: value for name, value in values.items() if value is not None}
