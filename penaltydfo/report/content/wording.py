"""The sentences of a result: the verdict, what to try next, and warnings."""

import math
from collections.abc import Sequence

from scipy.optimize import OptimizeResult

from penaltydfo.problem.variables.variables import Variables
from penaltydfo.report.content.section import amount, objective_name
from penaltydfo.report.content.topics import obstacle_wording, yield_wording
from penaltydfo.report.content.topics.obstacle_wording import Obstacle
from penaltydfo.solver.verdict.ending import Cause
from penaltydfo.support.text import at_most, listing, plural


def broken_limits(result: OptimizeResult) -> list[str]:
    """Unless the verdict accounts for them."""
    if result.success or result.reason in ("infeasible_stationary", "unbounded"):
        return []
    return list(dict.fromkeys(row["name"] for row in result.constraints if row["violated"]))


def message(result: OptimizeResult, cause: Cause | str, obstacles: Sequence[Obstacle]) -> str:
    opening = ""
    if broken := broken_limits(result):
        opening = f"This design breaks the limits on {listing(broken)}, by {result.maxcv:.3g}. "
    return opening + _verdict(result, cause, obstacles)


def _verdict(result: OptimizeResult, cause: Cause | str, obstacles: Sequence[Obstacle]) -> str:
    match result.reason:
        case "kkt" if result.constraints:
            return (
                "It meets every limit, and no small change that keeps to them improves "
                f"{_objective(result)}. That is certified to the tolerance {result.tol:g}."
            )
        case "kkt" | "critical":
            return (
                f"No small change improves {_objective(result)}. That is certified to the "
                f"tolerance {result.tol:g}."
            )
        case "near_optimal":
            if result.settings["gap_tol"]:
                scatter = obstacle_wording.findings(obstacle_wording.scattered(obstacles))
                return " ".join([_promise(result), f"That is within {_gap_tol(result)}.", *scatter])
            if result.fit:
                return f"No values near these lower chi2 by more than {_gap(result)}."
            return " ".join([_promise(result), *obstacle_wording.findings(obstacles)])
        case "infeasible_stationary" if result.spreads:
            return yield_wording.out_of_reach(result)
        case "infeasible_stationary":
            return (
                f"No feasible point near here: the violation, {result.maxcv:.3g}, cannot be "
                f"{'reduced' if result.stationarity_error >= 0 else 'brought to zero'}. "
                f"In conflict: {listing(result.conflict)}."
            )
        case "budget":
            budget = plural(result.settings["max_evals"], "evaluation")
            text = f"The budget of {budget} ran out before a verdict."
            if not math.isnan(result.gap):
                text += f" The runs so far suggest a gap of {_gap(result)}, still unconfirmed."
            return " ".join([text, *obstacle_wording.findings(obstacles)])
        case "unbounded" if "maximize" in result.settings:
            return f"The objective seems to have no upper bound: it rose to {result.fun:.3g}."
        case "unbounded":
            return f"The objective seems to have no lower bound: it fell to {result.fun:.3g}."
        case "stopped":
            return stopped_by(str(cause))
        case "evaluation_failed" if cause:
            return str(cause)
        case "evaluation_failed":
            return "Evaluations fail too close to this point to go on or to certify it."
    return _stall(result, cause, obstacles)


def with_neighbours(result: OptimizeResult, has_others: bool) -> str:
    """The message of the continuous variables' verdict, and what was checked of the others."""
    varied = list(dict.fromkeys(row["name"] for row in result.neighbours))
    sizes, names = ([n for n in varied if (n in result.choices) == is_named] for is_named in (0, 1))
    changes = [f"the next value of {listing(sizes)}"] * bool(sizes)
    changes += [f"another {listing(names)}"] * bool(names)
    better = "does better" if result.maxcv <= result.feasibility_tol else "comes closer"
    if any(abs(row["fun"] - result.fun) <= 2 * result.gap for row in result.neighbours):
        better += f" by more than {_gap(result)}"
    checked = f"No single change to {' or '.join(changes)} {better}"
    unchecked = (
        " A choice further away may." if sizes else " Two changes at once may." * bool(names[1:])
    )
    if has_others:
        held = result.message[0].lower() + result.message[1:]
        return f"{checked}, with the others adjusted.{unchecked} With this choice held, {held}"
    if not result.success:
        return f"This design breaks {listing(result.conflict)}. {checked}.{unchecked}"
    return "It meets every limit. " * bool(result.constraints) + f"{checked}.{unchecked}"


def doubtful_neighbour(name: str, value: float | str) -> str:
    shown = value if isinstance(value, str) else f"{value:.12g}"
    return (
        f"With {name} = {shown}, the search of the other variables ended without a verdict, "
        "so that choice may be better than is shown."
    )


def clipped_limit(name: str) -> str:
    return (
        f"The output {name} is zero wherever its limit holds, so no run shows how near that is. "
        "Return the margin with its sign instead: that takes far fewer runs."
    )


def stopped_by(cause: str) -> str:
    return f"Stopped by {cause} before a verdict."


def best_so_far(count: int) -> str:
    return f"This is the best of {count} evaluations so far."


def said_to_be_solved(is_a_front: bool) -> tuple[str, list[str]]:
    """The message and the advice."""
    best = "These are the unbeaten runs" if is_a_front else "This is the best design"
    message = (
        f"{best} in a journal that is said to be solved by the earlier release that wrote it. "
        "That release stored no evidence, and marked a stalled search likewise."
    )
    return message, ["For a verdict with evidence, solve with another gap_tol. The runs serve."]


def no_start(failure: str) -> str:
    return f"No design was found at which every run works. It fails in {failure}."


def outage(cause: str) -> str:
    return f"The simulation has stopped working: points that worked before now fail too. {cause}"


def _stall(result: OptimizeResult, cause: Cause | str, obstacles: Sequence[Obstacle]) -> str:
    if cause is Cause.SLOW:
        return "Progress became too slow to go on (stopping rule (94)); the point is not certified."
    if cause is Cause.PLATEAU:
        return "This is a plateau: here the model has stopped responding to some of its variables."
    if cause is Cause.VALLEY:
        return (
            "The slopes promise a better fit along a curved valley that the search cannot follow."
        )
    meets = "It meets every limit. " * bool(result.constraints and not broken_limits(result))
    if math.isnan(result.gap):
        opening = "Nothing more is being gained, and how much is left could not be measured."
    elif cause is Cause.SCATTER and result.settings["gap_tol"]:
        opening = f"{_promise(result)} The outputs are too uneven for {_gap_tol(result)}."
    elif cause is Cause.NEIGHBOUR:
        opening = f"{_promise(result)} Another choice is too uneven to be ruled out more closely."
    elif cause is Cause.TOLERANCE:
        opening = f"{_promise(result)} But the tolerance {result.tol:g} cannot be certified."
    else:
        goal = f" to {_gap_tol(result)}" if result.settings["gap_tol"] else ""
        opening = f"{_promise(result)} The search could not narrow that gap{goal}."
    return " ".join([meets + opening, *obstacle_wording.findings(obstacles)])


def _objective(result: OptimizeResult) -> str:
    return "the objective" if (name := objective_name(result)) == "objective" else name


def _gap(result: OptimizeResult) -> str:
    return amount(result, objective_name(result), at_most(result.gap))


def with_another_gap_tol(message: str, old: float | str, new: float | str) -> str:
    return message.replace(f"{_named(old)}.", f"{_named(new)}.")


def _gap_tol(result: OptimizeResult) -> str:
    return _named(result.settings["gap_tol"])


def _named(stated: float | str) -> str:
    return f"gap_tol, {stated}" if isinstance(stated, str) else f"gap_tol, {stated:g}"


def _promise(result: OptimizeResult) -> str:
    return f"No feasible design near this one is better by more than {_gap(result)}."


def few_searches(count: int, wanted: int, result: OptimizeResult) -> str:
    is_spent = not result.history[-1]["failed"]
    why = "the budget allowed no more" if is_spent else "the simulation failed at other starts"
    return f"Only {count} of {wanted} searches ran: {why}."


def warnings(
    doubtful_multipliers: list[str], idle_variables: list[str], variables: Variables
) -> list[str]:
    found = []
    if idle_variables:
        found.append(
            f"Changing {listing(idle_variables)} had no effect on any output, so the result says "
            "nothing about the best value. Check that the simulation uses it."
        )
    if doubtful_multipliers:
        found.append(
            f"The multiplier of {listing(doubtful_multipliers)} is huge or unreliable: the "
            "constraints' gradients vanish or are nearly dependent here, so true multipliers may "
            "not exist, and x may be less accurate than the tolerance suggests."
        )
    return found + moved_start(variables)


def moved_start(variables: Variables) -> list[str]:
    broken = listing(list(variables.start_broke))
    return [
        "The start x0 was outside the bounds, and was moved onto them."
    ] * variables.start_was_outside + [
        f"The start broke the known limit on {broken}, and was moved to the nearest design that "
        "does not."
    ] * bool(broken)
