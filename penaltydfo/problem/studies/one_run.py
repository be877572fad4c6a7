"""A study with cases or tolerances, as a single run sees it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from penaltydfo.problem.answer import Answer
from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.problem import Quantities
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.support.arrays import Array


@dataclass(frozen=True)
class OneRun(StudyProblem):
    """Its x ends with the parameters of a case, and its limits are those of all cases."""

    # By the parameters. No parameters stand for a case that the study does not list.
    cases: Mapping[tuple[float, ...], StudyProblem] = field(default_factory=dict)
    first_parameter: int = 0

    def at(self, x: Array) -> StudyProblem:
        return self.cases.get(tuple(x[self.first_parameter :].tolist())) or self.cases[()]

    def quantities(self, x: Array, outputs: Outputs, names: Collection[str]) -> Quantities:
        return self.at(x).quantities(x, outputs, names)

    def reported(self, x: Array, outputs: Outputs) -> Quantities:
        return self.at(x).reported(x, outputs)

    def judged(self, x: Array, answer: Answer) -> Answer:
        return self.at(x).judged(x, answer)
