"""Algorithm 1: the trust-region loop for Φ = f + h(c)."""

from penaltydfo.solver.iteration import moving, radius_rules
from penaltydfo.solver.iteration.goal import Goal
from penaltydfo.solver.iteration.serving import serve
from penaltydfo.solver.iteration.trial import Trial, try_step
from penaltydfo.solver.iteration.watch import Outcome
from penaltydfo.solver.presets import Preset
from penaltydfo.solver.roughness.diagnosis import Diagnosis, Discovery, Explanation
from penaltydfo.solver.search.search import Search
from penaltydfo.solver.verdict.ending import Cause, Ending, Reason


def minimise(search: Search, goal: Goal, preset: Preset) -> Outcome | Ending:
    constants, merit = search.constants, goal.merit
    goal.watch.begin_run()
    diagnosis = goal.diagnosis if preset.expects_roughness else None
    while True:
        search.adopt_recalled(merit.far_value)
        preset.rescale(search)
        step = goal.stepper.step()  # steps 1 and 3
        if not search.has_process:  # whose own variance says when a step can be believed
            step = preset.criticality_step(search, goal, step)  # step 2
        if not search.begin_iteration(step.criticality, merit.sigma):
            return Ending(Reason.STOPPED)
        goal.watch.count_iteration()
        if isinstance(request := goal.review(step), Ending):
            return request
        if request is not None:
            if serve(search, goal, request) and not goal.watch.is_stuck:
                continue
            return Outcome.EXHAUSTED
        if outcome := goal.watch.outcome(step):
            return outcome
        if constants.stop_on_slow_progress and goal.watch.is_slow():
            return Ending(Reason.STALLED, cause=Cause.SLOW)
        if step.decrease <= -merit.noise() or step.length == 0:  # the subproblem solvers failed
            search.trust_region.shrink_by(constants.shrink)
        elif trial := try_step(search, goal, step, diagnosis):  # step 4
            _update(search, trial, preset, diagnosis)
            if merit.has_run_away():
                return Outcome.RAN_AWAY


def _update(search: Search, trial: Trial, preset: Preset, diagnosis: Diagnosis | None) -> None:
    """The point, and steps 5 and 6. H is updated with the models (step 7)."""
    (step, point, ratio, misfits), constants = trial, search.constants
    rule = radius_rules.ResolutionRule() if search.has_process else preset.radius_rule
    explanation = diagnosis.after_trial(point, misfits, ratio) if diagnosis else Explanation()
    moving.make(search, explanation.move)
    if explanation.discovery is Discovery.NEW_START:
        return
    successful = ratio >= constants.success_ratio
    certified = not successful and rule.is_certified(search, trial)
    acceptable = ratio > constants.accept_ratio and (certified or rule.accepts_any_decrease)
    if successful or acceptable:
        search.move_to(point, *explanation.around)
    else:
        search.learn(point)

    if explanation.discovery is not Discovery.NOTHING:
        radius_rules.after_discovery(search, trial, explanation.discovery is Discovery.NEW_SHAPE)
    elif successful:
        rule.after_success(search, trial)
    elif diagnosis and (move := diagnosis.noise.explain_poor_step(step.length, step.decrease)):
        moving.make(search, move)
    else:
        rule.after_poor_step(search, trial, certified)
