"""What Algorithm 1 is run on."""

from collections.abc import Callable

from penaltydfo.solver.iteration.requests import Request
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.iteration.watch import Watch
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.verdict.criteria import Criterion
from penaltydfo.solver.verdict.ending import Ending


class Goal:
    """`review` sees each step before it is tried, and may ask for something else."""

    def __init__(
        self, stepper: Stepper, criterion: Criterion, diagnosis: Diagnosis, may_stagnate: bool
    ) -> None:
        self.merit, self.stepper, self.criterion = criterion.merit, stepper, criterion
        self.diagnosis, self.watch = diagnosis, Watch(criterion, may_stagnate)
        self.review: Callable[[Step], Ending | Request | None] = lambda step: None
