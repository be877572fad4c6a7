"""What Algorithm 1 is run on."""

from penaltydfo.solver.iteration.stepper import Stepper
from penaltydfo.solver.iteration.watch import Watch
from penaltydfo.solver.roughness.diagnosis import Diagnosis
from penaltydfo.solver.verdict.criteria import Criterion


class Goal:
    def __init__(
        self, stepper: Stepper, criterion: Criterion, diagnosis: Diagnosis, may_stagnate: bool
    ) -> None:
        self.merit, self.stepper, self.criterion = criterion.merit, stepper, criterion
        self.diagnosis, self.watch = diagnosis, Watch(criterion, may_stagnate)
