"""What Algorithm 1 is run on."""

from typing import NamedTuple

from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.verdict.criteria import Criterion


class Goal(NamedTuple):
    merit: CompositeFunction
    stepper: Stepper
    criterion: Criterion
