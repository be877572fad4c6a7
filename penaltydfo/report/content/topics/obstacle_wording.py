"""What the report says of outputs that are not smooth, and what it advises for each cause."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from penaltydfo.problem.vocabulary import OF_ARRAYS, OF_STUDIES, Vocabulary
from penaltydfo.solver.search.findings import Kind
from penaltydfo.support.text import listing


class Passage(Enum):
    """What is wrong with how numbers reach the simulation or come back; and the advice."""

    ROUNDED = (
        "The values of {variables} reach the simulation rounded.",
        "For more accuracy, keep more digits of {variables}.",
    )
    NEW_MESH = (
        "The entries behind {variables} change from run to run, as on a new mesh, so only the peak "
        "could be used.",
        "Keep the mesh the same for all designs, or declare the scatter of {variables} as noise.",
    )
    SMALL_UNITS = (
        "The units rule out this tol, which limits the slope for each unit of {variables}. The "
        "certificate would hold at {size:g}.",
        "For a certificate, set tol to {size:g}, or choose units in which the objective and "
        "{variables} are about 1.",
    )


class Obstacle(NamedTuple):
    kind: Kind | Passage
    output: str
    size: float
    variables: Sequence[str]


# For one output and for several; and the advice.
_WORDS = {
    Kind.REMEMBERING: (
        "{outputs} changed by up to {size:.2g} when a design was run again, and not at random: "
        "the simulation depends on its last run.",
        "{outputs} changed by up to {size:.2g} when a design was run again, and not at random: "
        "the simulation depends on its last run.",
        "Start every run from the same state, or let its iterations converge.",
    ),
    Kind.JUMPING: (
        "{outputs} jumps by about {size:.2g} next to this point.",
        "{outputs} jump next to this point.",
        "Report what causes the jump in {outputs} as a continuous margin, and state that as a "
        "constraint.",
    ),
    Kind.KINKED: (
        "{outputs} has a kink here.",
        "{outputs} have a kink here.",
        "A kink comes from abs, max, min or a table. For a certificate, return the smooth pieces "
        "of {outputs}: as separate constraints, or as terms of h (minimize_composite, or h in a "
        "model file).",
    ),
    Kind.STEEP: (
        "{outputs} has an infinite slope on the bound of {variables}.",
        "{outputs} have an infinite slope on the bound of {variables}.",
        "Move the bound of {variables} inwards a little, or optimise its root or logarithm.",
    ),
    Kind.ROUNDED_INPUT: (
        "{outputs} moves in steps: the model seems to round {variables}, or its result.",
        "{outputs} move in steps: the model seems to round {variables}, or its results.",
        "Pass {variables} to the model with all digits. If only whole values make sense, say so "
        "with integrality.",
    ),
    Kind.SCATTERED: (
        "{outputs} scatters by about {size:.2g} from one design to the next.",
        "{outputs} scatter from one design to the next: {each}.",
        "Scatter often comes from a mesh, a time grid or a table behind {outputs}: refine it, or "
        "keep it the same for all designs.",
    ),
    Kind.ROUNDED: (
        "{outputs} is rounded, with errors of about {size:.1g}.",
        "{outputs} are rounded, with errors of up to about {size:.1g}.",
        "For more accuracy, print more digits of {outputs}, and avoid single precision.",
    ),
    Kind.NOISY: (
        "{outputs} has noise of about {size:.1g}.",
        "{outputs} have noise of up to about {size:.1g}.",
        "For more accuracy, tighten the simulation's tolerances and print more digits.",
    ),
}

# A study's user has formulas and catalogues, and often no hand in the program.
_FOR_A_STUDY = {
    Kind.JUMPING: "If the program also reports what causes the jump in {outputs}, put a limit on "
    "that. If the jump is small, set gap_tol well above it.",
    Kind.KINKED: "If {outputs} is the peak of several values, read them all (tables) and take the "
    "max in a formula. That needs fewer runs.",
    Kind.STEEP: "Move the bound of {variables} inwards a little.",
    Kind.ROUNDED_INPUT: "If {variables} can only take certain values, give it a step or values.",
    Kind.SCATTERED: "Scatter often comes from a mesh or a time grid behind {outputs}. If the "
    "input sets one, refine it, or keep it the same for all designs.",
    Kind.ROUNDED: "",
    Kind.NOISY: "If the input sets the simulation's tolerances, tighter ones allow a smaller gap.",
}
_REMEDIES = {OF_ARRAYS: {}, OF_STUDIES: _FOR_A_STUDY}


def findings(obstacles: Sequence[Obstacle]) -> list[str]:
    """A sentence for each cause. Names keep their case, so none of them starts one."""
    sizes = scatter_by_output(obstacles)
    each = listing([f"{name} by about {size:.2g}" for name, size in sizes.items()])
    return _passages(obstacles, 0) + [
        ("The output " if count == 1 else "The outputs ")
        + _WORDS[kind][count > 1].format(**fields, each=each)
        for kind, count, fields in _by_cause(obstacles)
    ]


def scatter_by_output(obstacles: Sequence[Obstacle]) -> dict[str, float]:
    """The largest of each one's pieces."""
    own = scattered(obstacles)
    return {each.output: max(e.size for e in own if e.output == each.output) for each in own}


def scattered(obstacles: Sequence[Obstacle]) -> list[Obstacle]:
    return [each for each in obstacles if each.kind is Kind.SCATTERED]


def advice(obstacles: Sequence[Obstacle], words: Vocabulary) -> list[str]:
    special = _REMEDIES[words]
    own = [
        special.get(kind, _WORDS[kind][2]).format(**fields)
        for kind, _, fields in _by_cause(obstacles)
    ]
    return _passages(obstacles, 1) + list(filter(None, own))


def _passages(obstacles: Sequence[Obstacle], sentence: int) -> list[str]:
    return [
        each.kind.value[sentence].format(variables=listing(list(each.variables)), size=each.size)
        for each in obstacles
        if isinstance(each.kind, Passage)
    ]


def _by_cause(
    obstacles: Sequence[Obstacle],
) -> list[tuple[Kind, int, dict[str, str | float]]]:
    causes = []
    for kind in _WORDS:
        if alike := [each for each in obstacles if each.kind is kind]:
            variables = dict.fromkeys(name for each in alike for name in each.variables)
            outputs = list(dict.fromkeys(each.output for each in alike))
            fields: dict[str, str | float] = {
                "outputs": listing(outputs),
                "variables": listing(list(variables)),
                "size": max(each.size for each in alike),
            }
            causes.append((kind, len(outputs), fields))
    return causes
