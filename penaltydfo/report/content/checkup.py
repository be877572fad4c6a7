"""What `penaltydfo check` shows of one run."""

from collections.abc import Iterator
from typing import NamedTuple

from scipy.optimize import OptimizeResult

from penaltydfo.problem.answer import Answer
from penaltydfo.problem.outputs import fault_in
from penaltydfo.problem.problem import Problem
from penaltydfo.report.content import limits, wording
from penaltydfo.report.content.section import Line, Section, summary, unit_of, with_unit

_LONGEST_LINE = 100


class Checkup(NamedTuple):
    problem: Problem
    answer: Answer
    is_new: bool  # or from the journal
    result: OptimizeResult | None  # if all that is wanted has a value
    inputs: dict[str, list[str]]
    lines: dict[str, str]  # that each output was read from

    @property
    def is_sound(self) -> bool:
        return bool(self.result and not self.result.warnings)

    def sections(self) -> Iterator[Section]:
        problem, outputs = self.problem, self.answer.outputs
        if notes := wording.moved_start(problem.variables):
            yield Section("Warnings", notes=notes)
        design = problem.design(problem.variables.x0)
        rows = [Line([n, summary(v), unit_of(n, problem.units)]) for n, v in design.items()]
        yield Section(
            "The start", ("variable", "value", "unit"), rows, numeric=(1,)
        ).without_blank_columns()
        for name, lines in self.inputs.items():
            yield Section(f"Filled in, in {name}", notes=[line[:_LONGEST_LINE] for line in lines])
        if outputs:
            yield self._outputs()
        if problem.formulas and outputs:
            yield self._formulas()
        if self.result and self.result.constraints:
            yield limits.table(self.result)
        yield self._conclusion()

    def _outputs(self) -> Section:
        """Those that are used come last, nearest to the reader."""
        problem, outputs = self.problem, self.answer.outputs
        used = problem.formulas.behind([*problem.wanted, *problem.formulas.texts])
        notes = []
        for name in sorted(outputs, key=lambda name: name in used):
            text = with_unit(summary(outputs[name]), name, problem.units)
            why = f" ({why})" if (why := getattr(outputs[name], "why", "")) else ""
            notes.append(f"{name} = {text}{why}" + " (not used)" * (name not in used))
            if line := self.lines.get(name):
                notes.append(f"    from: {' '.join(line.split())[:_LONGEST_LINE]}")
        return Section("Outputs", notes=notes)

    def _formulas(self) -> Section:
        problem, texts, notes = self.problem, self.problem.formulas.texts, []
        found = problem.quantities(problem.variables.x0, self.answer.outputs, texts)
        for name, text in texts.items():
            value = with_unit(summary(found.named[name]), name, problem.units)
            if fault_in(found.named, name):
                value = f"NO VALUE: {problem.why_unusable(name, found)}"
            notes.append(f"{name} = {value}" + " (known)" * problem.formulas.is_known(name))
            notes.append(f"    from: {' '.join(text.split())}")
        return Section("Formulas", notes=notes)

    def _conclusion(self) -> Section:
        folder = [f"Its folder is {self.answer.folder}"] * bool(self.answer.folder)
        if not self.result:
            return Section("The run cannot be used", notes=[str(self.answer.failure)])
        if not self.is_sound:
            return Section("A formula has no value", notes=self.result.warnings + folder)
        name, units = self.problem.objective, self.problem.units
        objective = with_unit(f"{name} = {summary(self.result.fun)}", name, units)
        notes = [f"It will {next(iter(self.problem.aim()))} {objective}."]
        if any(row["violated"] for row in self.result.constraints):
            notes.append("The start need not meet the limits.")
        notes.append(
            "The run is now in the journal."
            if self.is_new
            else "Nothing was run: the journal had this design."
        )
        return Section("Ready to solve", notes=notes + folder)
