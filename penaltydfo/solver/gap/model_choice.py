"""When the models have the process. The last digits are left to polynomials alone."""

from penaltydfo.solver import tuning
from penaltydfo.solver.iteration.requests import Remodel
from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.merit.composite_function import CompositeFunction
from penaltydfo.solver.search.search import Search


def logarithms_may_pay(search: Search) -> bool:
    task, is_small = search.task, len(search.x) < tuning.MANY_VARIABLES
    is_allowed = task.accepts_gap and search.constants.preset != "paper"
    return bool(is_small and is_allowed and search.is_positive.any())


class ModelChoice:
    def __init__(self, merit: CompositeFunction) -> None:
        self._merit, self._search = merit, merit.search
        self._is_published = self._search.constants.preset == "paper"
        self._is_closing_in, self._changed_at = False, -1

    def before(self, step: Step, asked: float, has_stalled: bool) -> Remodel | None:
        """`asked` is the gap that is being measured, if any. At most one change for each run."""
        search = self._search
        wants_it = len(search.x) < tuning.MANY_VARIABLES and self._wants(step, asked, has_stalled)
        if wants_it == search.has_process or self._changed_at == search.evaluations:
            return None
        self._changed_at = search.evaluations
        return Remodel(wants_it)

    def _wants(self, step: Step, asked: float, has_stalled: bool) -> bool:
        search, last_digits = self._search, tuning.LAST_DIGITS * self._merit.worthwhile_gain()
        if has_stalled:
            return asked > last_digits
        if search.is_far_out:  # it may be unbounded, which takes feasibility to the last digits
            return False
        if not search.task.gap_tolerance:
            return self._is_on_the_way(step)
        if self._is_published:  # its own models take the steps, for as long as those are worth it
            return search.has_process or step.decrease < tuning.WORTH_A_SURE_STEP * asked
        if search.has_process:
            return max(asked, step.decrease) > last_digits
        return asked > tuning.LAST_DIGITS * last_digits

    def _is_on_the_way(self, step: Step) -> bool:
        """Under "auto", logarithms shorten the way to where the certificate is sought."""
        little = max(tuning.CLOSING_IN * self._merit.size(), 2 * self._merit.noise())
        self._is_closing_in |= step.decrease < little
        return logarithms_may_pay(self._search) and not self._is_closing_in
