"""The parts that a preset hands to the one trust-region loop."""

from collections.abc import Callable
from dataclasses import dataclass

from penaltydfo.solver import criticality, scaling
from penaltydfo.solver.kernel_fit import KernelFit
from penaltydfo.solver.linear_fit import LinearFit
from penaltydfo.solver.merit import Merit
from penaltydfo.solver.penalty_function import Penalty
from penaltydfo.solver.radius import PublishedRule, StepLengthRule
from penaltydfo.solver.sample import MakeFitter
from penaltydfo.solver.search import Search
from penaltydfo.solver.steering import SteeredPenalty
from penaltydfo.solver.step import Step


@dataclass(frozen=True)
class Parts:
    fitter: MakeFitter
    start: Callable[[Search], None]
    rescale: Callable[[Search], None]
    criticality_step: Callable[[Search, Merit, Step], Step]
    radius_rule: PublishedRule | StepLengthRule
    penalty: type[Penalty]


PARTS = {
    "default": Parts(
        KernelFit,
        scaling.start_scaled,
        scaling.follow,
        criticality.lazy_criticality_step,
        StepLengthRule(),
        SteeredPenalty,
    ),
    "paper": Parts(
        lambda variables, outputs: LinearFit(variables),
        scaling.start_unscaled,
        lambda search: None,
        criticality.published_criticality_step,
        PublishedRule(),
        Penalty,
    ),
}
