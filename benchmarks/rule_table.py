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
STOPPING = "stopping:Stopping."
GOOD_ENOUGH = "gap.good_enough:GoodEnough."
PENALTY = "merit.weighted_penalty:WeightedPenalty."

RULES: dict[str, tuple[str, Any]] = {
    "pole": ("iteration.trial:_meets_pole", never),
    "sign-flip": ("iteration.trial:_flips", never),
    "retry": ("iteration.trial:_retry", argument(2)),
    "wall-at-zero": ("walls.open_bounds:OpenBounds.open_at_zero", never),
    "cross-jump": ("trust_region_method:cross_jump_downwards", nothing),
    "look-beyond-jumps": (STOPPING + "_look_beyond_jumps", nothing),
    "slide-along-jump": (STOPPING + "_slides_on", never),
    "plateau": (STOPPING + "_leaves_a_plateau", never),
    "memory": (STOPPING + "_remembers", never),
    "back-to-best": (STOPPING + "_is_beaten", never),
    "pocket": ("restoration:_leaves_pocket", never),
    "overshoot": (PENALTY + "_overshoots", never),
    "stiff-scales": ("scales.scaling:_narrow_stiff_variables", nothing),
    "narrow-feature": (DIAGNOSIS + "_was_a_narrow_feature", never),
    "shared-prior": ("search.search:Search.share_one_prior", nothing),
    "drowned-points": ("search.search:Search._drowned", lambda search: 0.0),
    "kink-after-probes": (DIAGNOSIS + "finds_kink", never),
    "jump-is-noise": (DIAGNOSIS + "_is_only_noise", never),
    "digits-for-noise": (DIAGNOSIS + "_reads_off_the_digits", never),
    "leave-steep-bound": (DIAGNOSIS + "_leave_the_bounds", nothing),
    "wild-trial": (DIAGNOSIS + "after_wild_trial", nothing),
    "noise-after-poor-step": (DIAGNOSIS + "explains_poor_step", never),
    "forget-findings": (DIAGNOSIS + "_forget_what_is_left_behind", nothing),
    "digits-before-certificate": (DIAGNOSIS + "suspects_rounding", never),
    "stair": ("roughness.transect:Transect.is_a_stair", never),
    "look-behind": ("roughness.transect:straddle", lambda *_: []),
    "near-miss": ("verdict.examiner:_is_near_miss", never),
    "gap-by-slope": (GOOD_ENOUGH + "_by_slope", nothing),
    "unmeasurable": (GOOD_ENOUGH + "_is_unmeasurable", never),
    "rising-together": ("gap.frame:Frame._rising_together", lambda _, model: 0 * model.design.x),
    "doubtful-piece": ("gap.lagrangian:Lagrangian.onto_the_doubtful_piece", argument(1)),
    "beyond-the-edge": (
        "gap.survey:Survey._beyond_the_edge",
        lambda _, at: (np.zeros((len(at.mean), 2), bool), np.zeros(len(at.mean), bool)),
    ),
    "prices-along-ridge": ("verdict.prices:_as_the_optimum_moves", lambda *args: args[2].duals),
    "feasibility-pays": ("iteration.steering:_Demand.pays", lambda *_: True),
    "fineness": ("search.search:Search.fineness", lambda search: np.ones(len(search.x))),
    "second-opinion": (PENALTY + "second_opinion", argument(1)),
    "track-multipliers": ("iteration.steering:SteeringStepper._track_multipliers", argument(1)),
    "widen-small-starts": ("scales.scaling:_FirstSample.widen_small_starts", nothing),
    "shrinking-scales": ("scales.scaling:_SHRUNK", np.inf),
    "double-expansion": ("iteration.radius_rules:_EXACT", 0.0),
    "damp-across": ("search.geometry:_ACROSS", 1.0),
    "smaller-region": ("iteration.step:_MUCH_LONGER", np.inf),
    "flattening": ("iteration.watch:_FLATTER", 0.0),
    "warier": ("roughness.misfits:_WARIER", 0.0),
    "crowded-readings": ("models.kinked.pieces:_CROWDED", 0.0),
    "cautious-pieces": ("models.kinked.pieces:_CAUTION", 0.0),
}
