"""When a search that owes no verdict has come near enough to an optimum."""

from penaltydfo.solver.gap.landing import land
from penaltydfo.solver.iteration.goal import Goal, Review
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.task import Scouting
from penaltydfo.solver.verdict.ending import Ending, Reason

_USUAL = 0.01  # of the objective's size, where no gap is wanted
_LITTLE, _MARGIN = 0.4, 0.15  # of the gap: what may be left, and what a landing's margins may cost
_REACH = 0.2  # scaled: how far the models are asked to look
_IN_SIGHT = 0.5  # scaled
_LANDINGS = 4


class Scout:
    def __init__(self, goal: Goal) -> None:
        self._goal, self._merit, self._search = goal, goal.merit, goal.merit.search
        self._landings = 0

    def before(self, step: Step) -> Ending | Review | None:
        """None while there is more to gain."""
        search, merit = self._search, self._merit
        if search.task.scouts is Scouting.IN_SIGHT:
            is_in_sight = not self._goal.stepper.leap(_IN_SIGHT).reaches(_IN_SIGHT)
            return Ending(Reason.SCOUTED, point=search.here) if is_in_sight else None
        objective = merit.objective(search.values)
        wanted = search.task.wanted_gap(objective) or _USUAL * merit.telling_size()
        little = _LITTLE * wanted + 2 * merit.noise()
        foreseen = merit.objective(step.outputs)
        is_penalised = merit.value(step.outputs) - foreseen > little
        if is_penalised or abs(foreseen - objective) > wanted:
            return None
        lowest = merit.objective(self._goal.stepper.leap(max(search.radius, _REACH)).outputs)
        if foreseen - lowest > little:
            return None
        allowed = merit.acceptable(search.candidates)
        best = merit.best_of(allowed) if allowed else None
        if best and (left := merit.objective(best.values) - lowest) <= little:
            gap, estimate = max(left, 0.0) + little, self._goal.criterion.estimate(best)
            return Ending(Reason.SCOUTED, point=best, gap=gap, estimate=estimate)
        if self._landings == _LANDINGS:
            return None
        self._landings += 1
        land(merit, search.here, step.move, self._landings * _MARGIN * wanted / 2, "step")
        return Review.STEP_AGAIN
