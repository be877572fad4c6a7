"""The kind of problem whose variables, outputs and formulas have the user's own names."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penaltydfo.problem.answer import Blame
from penaltydfo.problem.formulas.kinked import Kinked
from penaltydfo.problem.formulas.syntax import Node
from penaltydfo.problem.outputs import Outputs, entries_or_text, find
from penaltydfo.problem.problem import Problem, Quantities
from penaltydfo.problem.simulation import Design, NamedSimulation, design_of
from penaltydfo.problem.studies.fit import Calibration, Data, described_data
from penaltydfo.problem.variables.choices import properties_of
from penaltydfo.problem.vocabulary import OF_STUDIES
from penaltydfo.support.arrays import Array


@dataclass(frozen=True)
class StudyProblem(Problem):
    simulation: NamedSimulation
    fit: Calibration = Calibration()
    data: Data = field(default_factory=dict)

    words = OF_STUDIES
    outlives_changes = solves_known_equalities = True
    reshaping_hint = ". For a limit on an array of any length, take its max in a formula"

    def quantities(self, x: Array, outputs: Outputs, names: Collection[str]) -> Quantities:
        """With the formulas that these names need. An output hides a variable of its name."""
        design = self._given(x)
        worked = self.formulas.work_out(design, outputs, names, self.zones)
        values = {name: each for name, each in worked.items() if not isinstance(each, str)}
        values |= {name: Kinked(values[name].value) for name in self.unsplit & values.keys()}
        faults = {name: each for name, each in worked.items() if isinstance(each, str)}
        plain = {name: v.value if v.value.ndim else float(v.value) for name, v in values.items()}
        return Quantities(design | outputs | plain | faults, values, faults)

    @property
    def is_fit(self) -> bool:
        return bool(self.fit)

    def residuals(self, x: Array, outputs: Outputs) -> Array:
        assert self.squares
        return self.value_of(self.squares.residuals, x, outputs)

    def value_of(self, part: Node, x: Array, outputs: Outputs) -> Array:
        """A part of a formula."""
        return self.formulas.value_of(part, self._given(x), outputs)

    def entry_by_entry(
        self, name: str, reduction: Node, x: Array, outputs: Outputs
    ) -> Array | None:
        return self.formulas.entry_by_entry(name, reduction, self._given(x), outputs)

    def field_of(self, peak: Node, x: Array, outputs: Outputs) -> tuple[Array, Array] | None:
        return self.formulas.field(peak, self._given(x), outputs)

    def places_for(self, peak: Node, x: Array, outputs: Outputs) -> str:
        return self.formulas.places_for(peak, self._given(x), outputs)

    def _given(self, x: Array) -> dict[str, Any]:
        """What the formulas know without a run."""
        design = design_of(x, self.shapes)
        if choices := self.simulation.choices:
            names = self.simulation.design(x)
            design |= {name: names[name] for name in choices} | properties_of(choices, names)
        return design | dict(self.data)

    def parts(self, x: Array, outputs: Outputs) -> list[tuple["StudyProblem", Array, Outputs]]:
        """The runs of a design, each with the study as it applies there."""
        return [(self, x, outputs)]

    def design(self, x: Array) -> Design:
        return self.simulation.design(x)

    def is_stale(self, x: Array, outputs: Outputs) -> bool:
        if any(x[index] < 0 for index in self.all_variables.labels):  # the name is gone
            return True
        now = self.simulation.properties(x)
        return any(np.any(outputs[name] != now[name]) for name in now.keys() & outputs.keys())

    def _faults(self, x: Array, outputs: Outputs) -> Iterator[tuple[str, Blame]]:
        for name in self.data.keys() & outputs.keys():
            if not _is_same(self.data[name], outputs[name]):
                cause = f"{name} is a column of the data, and also an output with other values"
                yield f"{cause}; give the column another name", Blame.FORMULA
        yield from super()._faults(x, outputs)

    def is_hidden(self, name: str, outputs: Outputs) -> bool:
        is_formula = self.formulas.behind([name])[-1] in self.formulas.texts
        return not is_formula and find(outputs, name) is not None

    def own_names(self) -> list[str]:
        return [*self.formulas.texts, *self.shapes]

    def placeholder_names(self) -> list[str]:
        design = self.simulation.given(self.variables.x0)
        return self.variables.names + list(entries_or_text(getattr(design, "known", {})))

    def reported(self, x: Array, outputs: Outputs) -> Quantities:
        if not self.formulas:
            return Quantities(outputs)
        found = self.plain.quantities(x, outputs, self.formulas.texts)
        return found._replace(named=outputs | {name: found.named[name] for name in found.formulas})

    def described(self) -> dict[str, Any]:
        parts = {
            "fit": self.fit.described(), "data": described_data(self.data),
            "absolute_errors": self.fit.absolute_errors,
            "choices": {  # as pairs, since their order counts
                variable: [list(each) for each in own.items()]
                for variable, own in self.simulation.choices.items()
            },
            "second": self.second and {self.second.sense: self.second.name},
            "in_cases": {each.output: list(each.cases) for each in self.limits if each.cases},
        }  # fmt: skip
        return {key: each for key, each in parts.items() if each}

    def aim(self) -> dict[str, str]:
        return {self.aims[0].sense: self.objective}


def _is_same(column: Array, output: Any) -> bool:
    """As far as a program prints it."""
    if isinstance(output, str) or np.size(output) != len(column):
        return False
    return bool(np.allclose(np.ravel(output), column, rtol=1e-4, atol=0))
