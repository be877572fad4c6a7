"""Algorithm 1: the trust-region loop for Φ = f + h(c)."""

from penaltydfo.solver.merit import Merit
from penaltydfo.solver.parts import Parts
from penaltydfo.solver.search import Search
from penaltydfo.solver.stopping import Outcome, Watch
from penaltydfo.solver.trial import try_step


def minimise(search: Search, merit: Merit, parts: Parts) -> Outcome:
    settings, rule, watch = search.settings, parts.radius_rule, Watch(search)
    while True:
        search.adopt_recalled(merit.rank)
        parts.rescale(search)
        step = parts.criticality_step(search, merit, merit.step(search.radius))  # steps 1 to 3
        search.begin_iteration(step.criticality, merit.sigma)
        if outcome := watch.outcome(merit, step):
            return outcome
        if step.decrease <= -merit.noise() or step.length == 0:  # the subproblem solvers failed
            search.radius *= settings.shrink
            continue

        trial = try_step(search, merit, step)  # step 4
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
