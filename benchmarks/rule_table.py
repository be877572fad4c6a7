"""The solver's special rules: where each lives, and what stands in its place when it is off."""

from typing import Any

import numpy as np


def never(*_: Any) -> bool:
    return False


def nothing(*_: Any) -> None:
    return None


def argument(place: int) -> Any:
    return lambda *arguments: arguments[place]


DIAGNOSIS = "roughness.diagnosis:Diagnosis."
NOISE = "roughness.noise_checks:NoiseChecks."
STOPPING = "stopping:Stopping."

RULES: dict[str, tuple[str, Any]] = {
    "pole": ("iteration.trial:_meets_pole", never),
    "sign-flip": ("iteration.trial:_flips", never),
    "retry": ("iteration.trial:_retry", argument(2)),
    "wall-at-zero": ("walls.open_bounds:OpenBounds.open_at_zero", never),
    "slide-along-jump": (STOPPING + "_slides_on", never),
    "plateau": (STOPPING + "_leaves_a_plateau", never),
    "memory": (STOPPING + "_remembers", never),
    "back-to-best": (STOPPING + "_is_beaten", never),
    "pocket": ("restoration:_leaves_pocket", never),
    "overshoot": ("merit.weighted_penalty:WeightedPenalty.overshoots", never),
    "stiff-scales": ("scales.scaling:_narrow_stiff_variables", nothing),
    "widen-small-starts": ("scales.scaling:_FirstSample.widen_small_starts", nothing),
    "shrinking-scales": ("scales.scaling:_SHRUNK", np.inf),
    "kink-after-probes": (DIAGNOSIS + "finds_kink", never),
    "wild-trial": (DIAGNOSIS + "after_wild_trial", nothing),
    "forget-findings": (DIAGNOSIS + "_forget_what_is_left_behind", nothing),
    "digits-for-noise": (NOISE + "_reads_off_the_digits", never),
    "leave-steep-bound": (NOISE + "_leave_the_bounds", nothing),
    "noise-after-poor-step": (NOISE + "explain_poor_step", never),
    "inferred-scatter": ("roughness.scatter:learn", nothing),
    "look-behind": ("roughness.transect:straddle", lambda *_: []),
    "stray-readings": ("models.kinked.piece:_OUTLYING", np.inf),
    "caution": ("iteration.pieced_step:_cautious_within", lambda *_: 0.0),
    "room-for-margins": ("gap.good_enough:_WITH_MARGINS", 1.0),
    "jump-on-a-line": ("roughness.noise_probe:_STAIRS", np.nan),
    "absorption": (
        "verdict.certificate:absorb",
        lambda at, multipliers, *_: (np.abs(multipliers) @ at.errors, 0 * multipliers[1:]),
    ),
    "noise-of-the-penalty": (
        "merit.penalty_function:PenaltyFunction.noise_towards",
        lambda penalty, _: penalty.noise(),
    ),
    "logarithms": ("search.log_choice:LogChoice.may_pay", never),
    "near-miss": ("verdict.examiner:_is_near_miss", never),
    "gap-by-slope": ("gap.good_enough:GoodEnough._by_slope", nothing),
    "unmeasurable": ("gap.resolution:is_measurable", lambda *_: True),
    "beyond-the-edge": (
        "gap.survey:Survey._beyond_the_edge",
        lambda _, at: (np.zeros((len(at.mean), 2), bool), np.zeros(len(at.mean), bool)),
    ),
    "track-multipliers": ("iteration.steering:SteeringStepper._track_multipliers", argument(1)),
    "double-expansion": ("iteration.radius_rules:_EXACT", 0.0),
    "flattening": ("iteration.watch:_FLATTER", 0.0),
}
