"""The solver's special rules: where each lives, and what stands in its place when it is off."""

from typing import Any

import numpy as np

from penaltydfo.solver import tuning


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
    "kink-after-probes": ("gap.validation:Validation.kink", nothing),
    "short-probe": ("tuning:NEAR_RISE", tuning.PROBE_RISE),
    "piece-overshoot": ("gap.overshoot:_SUSPECTS", 0),
    "wild-trial": ("roughness.misfits:Misfits.note_wild", nothing),
    "forget-findings": (DIAGNOSIS + "_forget_what_is_left_behind", nothing),
    "digits-for-noise": (NOISE + "_reads_off_the_digits", never),
    "leave-steep-bound": (NOISE + "_leave_the_bounds", nothing),
    "noise-after-poor-step": (NOISE + "explain_poor_step", nothing),
    "unseen-noise": ("gap.assessor:Assessor._unseen_noise", nothing),
    "look-behind": ("roughness.transect:straddle", lambda *_: []),
    "stray-readings": ("models.kinked.piece:_OUTLYING", np.inf),
    "caution": ("iteration.pieced_step:_cautious_within", lambda *_: 0.0),
    "jump-on-a-line": ("roughness.noise_probe:_STAIRS", np.nan),
    "absorption": (
        "verdict.certificate:absorb",
        lambda at, multipliers, *_: (np.abs(multipliers) @ at.errors, 0 * multipliers[1:]),
    ),
    "noise-of-the-penalty": (
        "merit.penalty_function:PenaltyFunction.noise_towards",
        lambda penalty, _: penalty.noise(),
    ),
    "logarithms": ("search.fitting:logarithms", nothing),
    "near-miss": ("verdict.examiner:_is_near_miss", never),
    "gap-by-slope": ("gap.good_enough:GoodEnough.by_slope", nothing),
    "unmeasurable": ("gap.resolution:is_measurable", lambda *_: True),
    "beyond-the-edge": ("gap.assessor:Assessor._look_beyond", nothing),
    "track-multipliers": ("iteration.steering:SteeringStepper._track_multipliers", argument(1)),
    "double-expansion": ("iteration.radius_rules:_EXACT", 0.0),
    "flattening": ("iteration.watch:_FLATTER", 0.0),
    "valley": ("iteration.valley:_ILL", np.inf),
    "only-steep": (DIAGNOSIS + "_is_only_steep", never),
    "residual-scales": ("scales.scaling:_EVEN", np.inf),
    "look-far": (STOPPING + "_after_looking_far", argument(1)),
}
