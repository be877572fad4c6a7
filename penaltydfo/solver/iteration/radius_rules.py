"""Steps 5 and 6 of Algorithm 1: what becomes of the radius and the models after a trial step."""

from penaltydfo.solver import tuning
from penaltydfo.solver.iteration.trial import Trial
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

    def is_certified(self, search: Search, trial: Trial) -> bool:
        return geometry.is_fully_linear(search, search.radius)

    def after_success(self, search: Search, trial: Trial) -> None:
        search.trust_region.expand_to(search.constants.expand * search.radius)

    def after_poor_step(self, search: Search, trial: Trial, certified: bool) -> None:
        if certified or not geometry.make_fully_linear(search, search.radius):
            search.trust_region.shrink_by(search.constants.shrink)
        else:
            search.trust_region.shrink_by(search.constants.uncertified_shrink)


class StepLengthRule:
    """The radius follows the length of the steps, as in Powell's solvers."""

    accepts_any_decrease = True

    def is_certified(self, search: Search, trial: Trial) -> bool:
        return geometry.resolves(search, trial.step.length)

    def after_success(self, search: Search, trial: Trial) -> None:
        constants = search.constants
        if trial.ratio >= VERY_SUCCESSFUL:
            search.trust_region.expand_to(_expansion(search, trial.ratio) * trial.step.length)
        else:
            geometry.shrink_as_certified(
                search, max(constants.shrink * search.radius, trial.step.length)
            )

    def after_poor_step(self, search: Search, trial: Trial, certified: bool) -> None:
        constants = search.constants
        if certified:
            search.trust_region.retreat_from(trial.step.length, constants.shrink, kept=_KEPT)
            return
        mended = self.is_certified(search, trial)  # by the trial point itself
        if not mended and not geometry.improve(search, _REPAIR_DISTANCE * trial.step.length):
            search.trust_region.shrink_by(constants.shrink)
        wanted = min(constants.uncertified_shrink * search.radius, _ROOM * trial.step.length)
        geometry.shrink_as_certified(search, wanted)


class ResolutionRule:
    """On the process. Every trial improves it, so no run is spent on geometry, and the radius stays
    above a resolution, as it does above Powell's ρ.
    """

    accepts_any_decrease = True

    def is_certified(self, search: Search, trial: Trial) -> bool:
        """Whether the Lagrangian's model was to blame for a poor step, and not the penalty."""
        miss = abs(float(search.multipliers @ trial.misfits))
        return miss > tuning.BLAMED * trial.step.decrease

    def after_success(self, search: Search, trial: Trial) -> None:
        search.trust_region.poor_steps = 0
        if trial.ratio >= tuning.GOOD_RATIO:
            search.trust_region.expand_to(_expansion(search, trial.ratio) * trial.step.length)

    def after_poor_step(self, search: Search, trial: Trial, certified: bool) -> None:
        region = search.trust_region
        region.poor_steps += 1
        if refines := region.poor_steps > tuning.POOR_STEPS * len(search.x) + 1:
            region.refine()
        if certified or refines:
            retreat = tuning.RETREAT * min(region.radius, 2 * trial.step.length)
            region.shrink_to(max(retreat, region.resolution))


RadiusRule = PublishedRule | StepLengthRule | ResolutionRule


def _expansion(search: Search, ratio: float) -> float:
    return float(search.constants.expand ** (2 if abs(ratio - 1) < _EXACT else 1))


def after_discovery(search: Search, trial: Trial, is_new: bool) -> None:
    """A new piece explains a poor step, as a null step does in a bundle method."""
    if trial.ratio < (_DISASTROUS if is_new else search.constants.success_ratio):
        search.trust_region.retreat_from(trial.step.length, _SHRINK_ON_KINK, _KEPT_ON_KINK)
