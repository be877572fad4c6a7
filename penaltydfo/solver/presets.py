"""The parts that a preset hands to the one trust-region loop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from penaltydfo.solver import criticality
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.radius_rules import PublishedRule, RadiusRule, StepLengthRule
from penaltydfo.solver.iteration.steering import SteeringStepper
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.merit.weighted_penalty import WeightedPenalty
from penaltydfo.solver.models.linear_fit import LinearFit
from penaltydfo.solver.models.polynomial.kernel_fit import KernelFit
from penaltydfo.solver.models.sample import MakeFitter
from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search.search import Search


@dataclass(frozen=True)
class Preset:
    fitter: MakeFitter
    start: Callable[[Search], None]
    rescale: Callable[[Search], None]
    criticality_step: Callable[[Search, Goal, Step], Step]
    radius_rule: RadiusRule
    expects_roughness: bool
    penalty_function: type[PenaltyFunction]
    penalty_stepper: Callable[[Any], Stepper]  # takes that function


PRESETS = {
    "default": Preset(
        KernelFit,
        scaling.start_scaled,
        scaling.follow,
        criticality.lazy_criticality_step,
        StepLengthRule(),
        True,
        WeightedPenalty,
        SteeringStepper,
    ),
    "paper": Preset(
        lambda variables, _: LinearFit(variables),
        scaling.start_unscaled,
        lambda search: None,
        criticality.published_criticality_step,
        PublishedRule(),
        False,
        PenaltyFunction,
        Stepper,
    ),
}
