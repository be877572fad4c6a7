"""Steps 5 and 6 of Algorithm 1: what becomes of the radius and the models after a trial step."""

from penaltydfo.solver.iteration.step import Step
from penaltydfo.solver.search import geometry
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.search.trust_region import VERY_SUCCESSFUL

_EXACT = 0.02  # |ρ − 1|, at which the radius expands twice over
_KEPT = 0.1  # of the radius, however short the poor step was
_REPAIR_DISTANCE, _ROOM = 0.3, 1.5  # times the poor step
_DISASTROUS = -3.0  # ρ
_SHRINK_ON_KINK, _KEPT_ON_KINK = 0.85, 0.3


class PublishedRule:
    """Rule (28), or rule (48) when γ₀ < 1."""

    accepts_any_decrease = False

    def is_certified(self, search: Search, step: Step) -> bool:
        return geometry.is_fully_linear(search, search.radius)

    def after_success(self, search: Search, step: Step, ratio: float) -> None:
        search.trust_region.expand_to(search.constants.expand * search.radius)

    def after_poor_step(self, search: Search, step: Step, certified: bool) -> None:
        if certified or not geometry.make_fully_linear(search, search.radius):
            search.trust_region.shrink_by(search.constants.shrink)
        else:
            search.trust_region.shrink_by(search.constants.uncertified_shrink)


class StepLengthRule:
    """The radius follows the length of the steps, as in Powell's solvers."""

    accepts_any_decrease = True

    def is_certified(self, search: Search, step: Step) -> bool:
        return geometry.resolves(search, step.length)

    def after_success(self, search: Search, step: Step, ratio: float) -> None:
        constants = search.constants
        if ratio >= VERY_SUCCESSFUL:
            expand = constants.expand**2 if abs(ratio - 1) < _EXACT else constants.expand
            search.trust_region.expand_to(expand * step.length)
        else:
            geometry.shrink_as_certified(search, max(constants.shrink * search.radius, step.length))

    def after_poor_step(self, search: Search, step: Step, certified: bool) -> None:
        constants = search.constants
        if certified:
            search.trust_region.retreat_from(step.length, constants.shrink, kept=_KEPT)
            return
        mended = self.is_certified(search, step)  # by the trial point itself
        if not mended and not geometry.improve(search, _REPAIR_DISTANCE * step.length):
            search.trust_region.shrink_by(constants.shrink)
        wanted = min(constants.uncertified_shrink * search.radius, _ROOM * step.length)
        geometry.shrink_as_certified(search, wanted)


RadiusRule = PublishedRule | StepLengthRule


def after_discovery(search: Search, step: Step, ratio: float, is_new: bool) -> None:
    """A new piece explains a poor step, as a null step does in a bundle method."""
    if ratio < (_DISASTROUS if is_new else search.constants.success_ratio):
        search.trust_region.retreat_from(step.length, _SHRINK_ON_KINK, _KEPT_ON_KINK)
