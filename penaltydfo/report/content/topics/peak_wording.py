"""What a report says of the peaks of fields: where they lie, and how to tell that."""

import math
from collections.abc import Iterator

from scipy.optimize import OptimizeResult

from penaltydfo.problem.outputs import Outputs
from penaltydfo.problem.problem import Problem
from penaltydfo.problem.studies.study_problem import StudyProblem
from penaltydfo.report.content.section import Line, Section, number, objective_name, unit_of
from penaltydfo.support.arrays import Array

_HEADER = ("peak of", "value", "unit", "lies at", "set", "worst in", "scatter")


def table(result: OptimizeResult) -> Section:
    """The objective's, and those of the limits that hold or are broken."""
    governing = {row["name"] for row in result.constraints if row["active"] or row["violated"]}
    governing |= {objective_name(result), result.settings.get("against")}
    section = Section("Where the peaks lie", _HEADER, numeric=(1, 6))
    for row in (each for each in result.peaks if each["name"] in governing):
        place = ", ".join(number(each, 4) for each in row["place"])
        cells = [
            row["name"], number(row["value"]), unit_of(row["name"], result.units) * row["is_whole"],
            f"{row['at']} = " + (f"({place})" if len(row["place"]) > 1 else place),
            f"{row['set']} of {row['sets']}" * (row["sets"] > 1), row["case"],
            "" if math.isnan(row["scatter"]) else number(row["scatter"], 2),
        ]  # fmt: skip
        section.rows.append(Line(cells))
    if any(row.cells[4] for row in section.rows):
        section.notes.append("Places repeat, as in load steps. The sets count in the order given.")
    return section.without_blank_columns()


def after_new_meshes(problem: Problem, x: Array, outputs: Outputs) -> Iterator[str]:
    """For the peaks that have changed their length, and have no places."""
    study = problem.of_runs.at(x)
    for name in problem.wanted if isinstance(study, StudyProblem) else ():
        assert isinstance(study, StudyProblem)
        for peak in problem.formulas.peaks_in(name):
            if not peak.at and peak in problem.zones:
                places = study.places_for(peak, x, outputs)
                yield (
                    f"The array in {name} changes its length from run to run. For fewer runs, say "
                    f"where its entries lie: {peak.kind}(..., at={places or 'places'})"
                    + ", with their coordinates or times as an output" * (not places)
                    + ". The runs so far still serve." * bool(places)
                    + "." * (not places)
                )


def before_new_meshes(problem: Problem, x: Array, outputs: Outputs) -> Iterator[str]:
    """From one run, for the peaks whose places seem to be among its outputs."""
    for name in problem.wanted if isinstance(problem, StudyProblem) else ():
        assert isinstance(problem, StudyProblem)
        for peak in problem.formulas.peaks_in(name):
            if not peak.at and (places := problem.places_for(peak, x, outputs)):
                yield (
                    f"If {places} says where the entries in {name} lie, write {peak.kind}(..., "
                    f"at={places}). That saves runs if the mesh or the time steps change."
                )
