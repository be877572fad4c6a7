"""What `penaltydfo check` shows of one run."""

from collections.abc import Iterator
from typing import NamedTuple

from scipy.optimize import OptimizeResult

from penaltydfo.problem.answer import Answer
from penaltydfo.problem.outputs import fault_in
from penaltydfo.problem.problem import Problem
from penaltydfo.report.content import limits, wording
from penaltydfo.report.content.section import Line, Section, summary, unit_of, with_unit
from penaltydfo.report.content.topics import case_wording, peak_wording
from penaltydfo.support.arrays import Array
from penaltydfo.support.text import array_of, is_plain_name, listing, plural

_LONGEST_LINE = 100


class Checkup(NamedTuple):
    problem: Problem  # in the case that is shown
    x: Array
    answer: Answer
    new: int  # runs that were not in the journal
    result: OptimizeResult | None  # if all that is wanted has a value
    failed: list[str]  # the names of cases
    inputs: dict[str, list[str]]
    lines: dict[str, str]  # that each output was read from
    bare: list[str]  # variables that a template gets without a decimal point

    @property
    def is_sound(self) -> bool:
        return bool(self.result and not self.result.warnings)

    def sections(self, everything: bool) -> Iterator[Section]:
        problem, outputs = self.problem, self.answer.outputs
        if notes := wording.moved_start(problem.variables):
            yield Section("Warnings", notes=notes)
        design = problem.design(self.x)
        rows = [Line([n, summary(v), unit_of(n, problem.units)]) for n, v in design.items()]
        yield Section(
            "The start" + f", in the case {problem.case}" * bool(problem.case),
            ("variable", "value", "unit"),
            rows,
            numeric=(1,),
        ).without_blank_columns()
        for name, lines in self.inputs.items():
            yield Section(f"Filled in, in {name}", notes=[line[:_LONGEST_LINE] for line in lines])
        if self.bare:
            yield Section("Whole numbers", notes=[_without_a_point(self.bare)])
        if outputs:
            yield self._outputs(everything or not self.result)
        if problem.formulas and outputs:
            yield self._formulas()
        if hints := list(peak_wording.before_new_meshes(problem, self.x, outputs)):
            yield Section("Peaks", notes=hints)
        if self.result and self.result.constraints:
            yield limits.table(self.result)
        if self.result and (margins := case_wording.margins(self.result)).rows:
            yield margins
        yield self._conclusion()

    def _outputs(self, shows_unused: bool) -> Section:
        """Those that are used come last, nearest to the reader."""
        problem, outputs = self.problem, self.answer.outputs
        used = set(
            map(array_of, problem.formulas.behind([*problem.wanted, *problem.formulas.texts]))
        )
        used.update(
            name for name in outputs if name.rpartition(".")[0] in problem.shapes
        )  # metal.E
        is_used = {name: array_of(name) in used for name in outputs}
        # A table was asked for, so its rows are always accounted for.
        shown = [n for n in outputs if is_used[n] or shows_unused or "\n" in self.lines.get(n, "")]
        notes = []
        if unused := [name for name in outputs if name not in shown]:
            plain = listing(list(filter(is_plain_name, unused)))
            count = plural(len(unused), "output")
            notes.append(f"Not used: {count}{f', with {plain}' * bool(plain)}. --all shows them.")
        for name in sorted(shown, key=is_used.__getitem__):
            text = with_unit(summary(outputs[name]), name, problem.units)
            why = f" ({why})" if (why := getattr(outputs[name], "why", "")) else ""
            notes.append(f"{name} = {text}{why}" + " (not used)" * (not is_used[name]))
            for place, line in enumerate(self.lines.get(name, "").splitlines()):
                notes.append(
                    f"    {'from:' * (not place):5} {' '.join(line.split())[:_LONGEST_LINE]}"
                )
        return Section("Outputs", notes=notes)

    def _formulas(self) -> Section:
        problem, texts, notes = self.problem, self.problem.formulas.texts, []
        found = problem.quantities(self.x, self.answer.outputs, texts)
        for name, text in texts.items():
            value = with_unit(summary(found.named[name]), name, problem.units)
            if fault_in(found.named, name):
                value = f"NO VALUE: {problem.why_unusable(name, found)}"
            notes.append(f"{name} = {value}" + " (known)" * problem.formulas.is_known(name))
            if text.startswith("_misfit("):
                text = "(model - measured) / error"
            notes.append(f"    from: {' '.join(text.split())}")
        return Section("Formulas", notes=notes)

    def _conclusion(self) -> Section:
        folder = [f"Its folder is {self.answer.folder}"] * bool(self.answer.folder)
        if not self.result:
            cases = [f"It fails in: {'; '.join(self.failed)}."] * any(self.failed)
            return Section("The run cannot be used", notes=[str(self.answer.failure), *cases])
        if not self.is_sound:
            return Section("A formula has no value", notes=self.result.warnings + folder)
        name, units = self.problem.objective, self.problem.units
        objective = with_unit(f"{name} = {summary(self.result.fun)}", name, units)
        notes = [f"It will {next(iter(self.problem.aim()))} {objective}."]
        if any(row["violated"] for row in self.result.constraints):
            notes.append("The start need not meet the limits.")
        if second := self.problem.second:
            notes.append(f"It will trade that against {second.name}.")
        made = f"The {self.new} runs are" if self.new > 1 else "The run is"
        notes.append(
            f"{made} now in the journal."
            if self.new
            else "Nothing was run: the journal had this design."
        )
        return Section("Ready to solve", notes=notes + folder)


def _without_a_point(names: list[str]) -> str:
    return (
        f"The template gets {listing(names)} without a decimal point. A fixed field such as "
        f"Fortran's F10.3 reads 80 as 0.08. For such a field, write {{{{{names[0]}:10.3f}}}}."
    )
