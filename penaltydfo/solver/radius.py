"""Steps 5 and 6 of Algorithm 1: what becomes of the radius and the models after a trial step."""

from penaltydfo.solver import geometry, noise_probe
from penaltydfo.solver.search import Search
from penaltydfo.solver.step import Step


class PublishedRule:
    """Rule (28), or rule (48) when γ₀ < 1."""

    accepts_any_decrease = False

    def is_certified(self, search: Search, step: Step) -> bool:
        return geometry.is_fully_linear(search, search.radius)

    def after_success(self, search: Search, step: Step, ratio: float) -> None:
        search.radius = min(search.settings.expand * search.radius, search.settings.max_radius)

    def after_poor_step(self, search: Search, step: Step, certified: bool) -> None:
        if certified or not geometry.make_fully_linear(search, search.radius):
            search.radius *= search.settings.shrink
        else:
            search.radius *= search.settings.uncertified_shrink


class StepLengthRule:
    """The radius follows the length of the steps, as in Powell's solvers."""

    accepts_any_decrease = True

    def is_certified(self, search: Search, step: Step) -> bool:
        return geometry.resolves(search, 1.0 * step.length)

    def after_success(self, search: Search, step: Step, ratio: float) -> None:
        settings = search.settings
        if ratio >= 0.7:
            expand = settings.expand**2 if abs(ratio - 1) < 0.02 else settings.expand
            search.radius = min(max(search.radius, expand * step.length), settings.max_radius)
        else:
            geometry.shrink_as_certified(search, max(settings.shrink * search.radius, step.length))

    def after_poor_step(self, search: Search, step: Step, certified: bool) -> None:
        settings = search.settings
        if noise_probe.explains_poor_step(search, step):
            return
        if certified:
            search.radius = max(settings.shrink * step.length, 0.1 * search.radius)
            return
        mended = self.is_certified(search, step)  # by the trial point itself
        if not mended and not geometry.improve(search, 0.3 * step.length):
            search.radius *= settings.shrink
        wanted = min(settings.uncertified_shrink * search.radius, 1.5 * step.length)
        geometry.shrink_as_certified(search, wanted)
