"""Algorithm 1: the trust-region loop for Φ = f + h(c)."""

from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.stopping import Outcome, Watch
from penaltydfo.solver.iteration.trial import try_step
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.search.search import Search


def minimise(search: Search, goal: Goal, preset: Preset) -> Outcome:
    settings, rule, merit, watch = search.settings, preset.radius_rule, goal.merit, Watch(goal)
    while True:
        search.adopt_recalled(merit.rank)
        preset.rescale(search)
        step = preset.criticality_step(search, goal, goal.stepper.step())  # steps 1 to 3
        search.begin_iteration(step.criticality, merit.sigma)
        if outcome := watch.outcome(step):
            return outcome
        if step.decrease <= -merit.noise() or step.length == 0:  # the subproblem solvers failed
            search.trust_region.shrink_by(settings.shrink)
            continue

        trial = try_step(search, goal, step)  # step 4
        if trial is None:
            continue
        successful = trial.ratio >= settings.success_ratio
        certified = not successful and rule.is_certified(search, trial.step)
        acceptable = trial.ratio > settings.accept_ratio and (
            certified or rule.accepts_any_decrease
        )
        if successful or acceptable:
            search.move_to(trial.sample)
        else:
            search.learn(trial.sample)

        if successful:  # steps 5 and 6; H is updated with the models (step 7)
            rule.after_success(search, trial.step, trial.ratio)
        else:
            rule.after_poor_step(search, trial.step, certified)
        if merit.has_run_away():
            return Outcome.RAN_AWAY
