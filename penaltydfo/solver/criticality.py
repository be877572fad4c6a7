"""Step 2 of Algorithm 1 with Algorithm 2: a small η is believed only on a small, certified ball."""

from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.search import Search


def published_criticality_step(search: Search, goal: Goal, step: Step) -> Step:
    constants = search.constants
    radius = before = search.radius
    eta = goal.merit.criticality()
    if eta > constants.criticality_threshold or (
        geometry.is_fully_linear(search, radius) and radius <= constants.criticality_radius * eta
    ):
        return step._replace(criticality=eta)
    # At a critical point the loop has no end; a radius of order ε is the proof (Lemma 13).
    smallest = max(constants.min_radius, 0.1 * search.task.tolerance)
    while True:
        search.trust_region.shrink_to(radius)
        geometry.make_fully_linear(search, radius)
        eta = goal.merit.criticality()
        if radius <= constants.criticality_radius * eta or radius <= smallest:
            break
        radius *= constants.criticality_shrink
    search.trust_region.reopen_to(min(constants.criticality_floor * eta, before))
    return goal.stepper.step()._replace(criticality=eta)


def lazy_criticality_step(search: Search, goal: Goal, step: Step) -> Step:
    """The step's length, about η over the curvature, stands in for η, and the step is computed
    again after each new point, so that the repair stops as soon as the step is long enough.
    """
    constants = search.constants
    if search.findings.pieces:
        return step
    for _ in range(len(search.x) + 1):
        wanted = constants.criticality_radius * step.length
        if (
            search.radius <= wanted
            or step.criticality > constants.criticality_threshold
            or goal.criterion.looks_met(step.decrease)
        ):
            break
        radius = max(wanted, constants.criticality_shrink * search.radius)
        if geometry.resolves(search, radius):
            search.trust_region.shrink_to(radius)
            break
        geometry.shrink_as_certified(search, radius)
        if not geometry.improve(search, 0.01 * radius):
            break
        step = goal.stepper.step()
    return step
