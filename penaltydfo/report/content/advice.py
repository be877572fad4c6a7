"""What a result tells its user to try next."""

import math
from collections.abc import Sequence

from scipy.optimize import OptimizeResult

from penaltydfo.problem.vocabulary import OF_ARRAYS, OF_STUDIES
from penaltydfo.report.content.section import words_of
from penaltydfo.report.content.topics import obstacle_wording, yield_wording
from penaltydfo.report.content.topics.obstacle_wording import Obstacle
from penaltydfo.solver.verdict.ending import Cause

_SETTLED = 1e-3  # of the objective
_UNEXPLAINED = (
    "No noise, kink or jump was found. Rounding may be in the way: check that the variables and "
    "outputs are not tiny changes of large numbers, and give `scale` if their sizes differ."
)
_SENTENCES = {
    OF_ARRAYS: {
        "resume": [
            "With a journal, a new run reuses every evaluation; without one, start it from this x."
        ],
        "infeasible_stationary": [
            "Check the conflicting constraints' signs (le means <= 0), or relax one of them.",
            "The problem may be feasible elsewhere: try another x0.",
        ],
        "unbounded": [
            "Look for a missing bound or constraint, or a sign: the objective is minimised."
        ],
        "sooner": [],
    },
    OF_STUDIES: {
        "resume": ["Solving again with the same journal reuses every run."],
        "infeasible_stationary": [
            "Relax one of the conflicting limits or bounds. A journal's runs still serve."
        ],
        "unbounded": ["Look for a missing bound or limit."],
        "sooner": ['If less accuracy will do, set gap_tol, such as "0.5%", and it stops sooner.'],
    },
}


def next_steps(
    result: OptimizeResult, cause: Cause | str, obstacles: Sequence[Obstacle]
) -> list[str]:
    words = words_of(result)
    sentences, remedies = _SENTENCES[words], obstacle_wording.advice(obstacles, words)
    (resume,) = sentences["resume"]
    match result.reason:
        case "infeasible_stationary" if result.spreads:
            return yield_wording.advice(result)
        case "infeasible_stationary" | "unbounded":
            return [*sentences[result.reason]]
        case "budget":
            return _after_the_budget(result, resume)
        case "stopped":
            return [resume]
        case "evaluation_failed" if cause:
            return [f"Mend the cause, and run again. {resume}"]
        case "evaluation_failed":
            return [
                "Mend the cause of the failures, or keep the search out of the failing region "
                f"with bounds or a {words.restriction}."
            ]
        case "stalled" if cause is Cause.SLOW:
            return ["Run without stop_on_slow_progress to go on to a certificate."]
        case "stalled" if cause is Cause.PLATEAU:
            return [
                "Start the undetermined variables where the model resembles the data, or bound "
                "them. If the data are fitted well, fix them, or drop them from the model."
            ]
        case "stalled" if cause is Cause.VALLEY:
            return [
                "The data hardly fix some combination of the variables. Bound or fix one of them, "
                "give log = true to those that are factors, or start elsewhere."
            ]
        case "stalled":
            return _about_the_gap(result, cause) + remedies + [_UNEXPLAINED] * (not obstacles)
        case "near_optimal" if not (result.settings["gap_tol"] or result.fit):
            return sentences["sooner"] + remedies
    return []


def _after_the_budget(result: OptimizeResult, resume: str) -> list[str]:
    """More runs do not help if the second half of them gained next to nothing."""
    is_settled = any(
        row["violation"] <= result.feasibility_tol
        and abs(row["objective"] - result.fun) <= _SETTLED * abs(result.fun)
        for row in result.history[len(result.x) + 1 : len(result.history) // 2]
    )
    if is_settled and not result.settings["gap_tol"]:
        return [
            "The second half of the runs gained next to nothing. For a verdict, set gap_tol "
            f'(--gap-tol) to the accuracy that you need, such as "1%". {resume}'
        ]
    return [f"Raise max_evals (--max-evals). {resume}"]


def offer(result: OptimizeResult) -> str:
    verb, gap_tol = "raise" if result.settings["gap_tol"] else "set", result.settings["offer"]
    return (
        f"If that gap will do, {verb} gap_tol (--gap-tol) to {gap_tol}. With the same journal, "
        "that ends at once, as solved."
    )


def _about_the_gap(result: OptimizeResult, cause: Cause | str) -> list[str]:
    gap_tol = result.settings["gap_tol"]
    if cause is Cause.TOLERANCE:
        return ['If that gap will do, run with --tol auto (tol="auto"), which accepts this design.']
    advice = [offer(result)] if "offer" in result.settings else []
    if isinstance(gap_tol, str) and result.gap > abs(result.fun) / 2:
        return [
            *advice,
            "The objective is near zero, so give gap_tol in its units, not as a share.",
        ]
    if advice:
        return advice
    if not math.isnan(result.gap) and (gap_tol or result.settings["auto"]):
        return ["No probes have tested that gap. A gap_tol (--gap-tol) of that size lets them."]
    if gap_tol:
        return ["A coarser gap_tol (--gap-tol) may be measurable."]
    if result.settings["auto"]:
        return ['A gap_tol (--gap-tol), such as "1%", may be measurable.']
    return ['--tol auto (tol="auto") accepts a small measured gap, but this point lacks one.']
