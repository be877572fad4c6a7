"""Algorithm 1: the trust-region loop for Φ = f + h(c)."""

from penaltydfo.solver.iteration import radius_rules
from penaltydfo.solver.iteration.goal import Goal, Review
from penaltydfo.solver.iteration.trial import try_step
from penaltydfo.solver.iteration.watch import Outcome
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.roughness.diagnosis import Discovery, Explanation
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict.ending import Cause, Ending, Reason


def minimise(search: Search, goal: Goal, preset: Preset) -> Outcome | Ending:
    constants, rule, merit = search.constants, preset.radius_rule, goal.merit
    goal.watch.begin_run()
    diagnosis = goal.diagnosis if preset.expects_roughness else None
    while True:
        search.adopt_recalled(merit.far_value)
        preset.rescale(search)
        step = preset.criticality_step(search, goal, goal.stepper.step())  # steps 1 to 3
        if not search.begin_iteration(step.criticality, merit.sigma):
            return Ending(Reason.STOPPED)
        if isinstance(review := goal.review(step), Ending):
            return review
        if review is Review.STEP_AGAIN:
            continue
        if outcome := goal.watch.outcome(step):
            return outcome
        if constants.stop_on_slow_progress and goal.watch.is_slow():
            return Ending(Reason.STALLED, cause=Cause.SLOW)
        if step.decrease <= -merit.noise() or step.length == 0:  # the subproblem solvers failed
            search.trust_region.shrink_by(constants.shrink)
            continue

        if (trial := try_step(search, goal, step, diagnosis)) is None:  # step 4
            continue
        step, point, ratio = trial
        explanation, misfits = Explanation(), point.values - step.outputs
        if diagnosis:
            explanation = diagnosis.after_trial(point, misfits, ratio)
        if explanation.discovery is Discovery.NEW_START:
            continue
        successful = ratio >= constants.success_ratio
        certified = not successful and rule.is_certified(search, step)
        acceptable = ratio > constants.accept_ratio and (certified or rule.accepts_any_decrease)
        if successful or acceptable:
            search.move_to(point, *explanation.around)
        else:
            search.learn(point)

        # Steps 5 and 6; H is updated with the models (step 7).
        if explanation.discovery is not Discovery.NOTHING:
            is_new = explanation.discovery is Discovery.NEW_SHAPE
            radius_rules.after_discovery(search, step, ratio, is_new)
        elif successful:
            rule.after_success(search, step, ratio)
        elif not (diagnosis and diagnosis.noise.explain_poor_step(step.length, step.decrease)):
            rule.after_poor_step(search, step, certified)
        if merit.has_run_away():
            return Outcome.RAN_AWAY
