"""One search for a design as built: steps while they pay, then its gap, and then its proof."""

from collections.abc import Callable
from copy import copy

import numpy as np

from penaltydfo.jobs.built.bound import BuiltBound
from penaltydfo.jobs.built.descent import Descent, Offer
from penaltydfo.jobs.built.ends import Finish, end_of, standing_of
from penaltydfo.jobs.built.model.assessment import Assessment
from penaltydfo.jobs.built.model.summary import Summary
from penaltydfo.jobs.built.model.yields import Prediction
from penaltydfo.jobs.built.proof import Proof
from penaltydfo.jobs.built.workshop import Walled, Workshop
from penaltydfo.run.local_search import End, Plan
from penaltydfo.run.runs import Runs
from penaltydfo.solver import tuning
from penaltydfo.solver.task import BudgetSpent, Status
from penaltydfo.solver.verdict.ending import Cause, Reason
from penaltydfo.support.arrays import Array

_RUNAWAY = 1e6  # first scales
_NEW_GROUND = 0.1  # scaled
_DEEPER, _DEEPEST, _ROOMY = 1.5, 1.8, 0.85  # of the margins; and of the gap that is wanted
_NEARER = (1.0, 0.25)  # shares of the way to a probe, in turn while runs fail
_LATEST = 6  # designs, among which one that is cut short takes the best
_FINEST = 1e-9  # of the objective's slope: the least gap that is worked for

Wanted = Callable[[float, float], float]  # the gap, by the objective and its slope


class BuiltSearch:
    """It answers as a `LocalSearch` does. `seen` has the designs as they are drawn."""

    def __init__(self, workshop: Workshop, seen: Runs, plan: Plan, wanted: Wanted) -> None:
        self._workshop, self._seen, self._wanted = workshop, seen, wanted
        self._descent = Descent(workshop, seen, plan.start, plan.free)
        self._source, self._proof = workshop.source, Proof(workshop)
        self._probes = 0  # in a row, that the model has foreseen
        self._visited: list[Array] = []
        self._spent, self._runs_before = 0, 0  # turns or runs since the search found new ground
        self._patience = tuning.BUILT_PATIENCE * (workshop.atlas.space.size + 1) + len(
            workshop.atlas.counts
        )
        self._is_invested = False  # runs have been made to prove this very design
        self._is_explored = False

    def run(self, plan: Plan) -> End:
        descent, workshop = self._descent, self._workshop
        if plan.settled is not None:
            descent.barred, self._visited = plan.settled, []
            descent.shown.append(plan.start)
            descent.move_to(plan.start.x)
        try:
            with self._seen.monitor.numerics.for_the_solver():
                workshop.catch_up()
                if not workshop.explore(descent.x, descent.scale):
                    return self.cut_short(Reason.FAILED, False)
                self._is_explored = True
                while not (outcome := self._turn(plan)):
                    pass
                if outcome.reason is Reason.STOPPED:
                    return self.cut_short(Reason.STOPPED, False)
                if outcome.reason is not Reason.BEATEN and not descent.show(descent.x, "case"):
                    return self.cut_short(Reason.STALLED, False)
                return end_of(workshop, descent, descent.shown[-1].x, outcome)
        except BudgetSpent:
            return self.cut_short(Reason.BUDGET, False)

    def cut_short(self, reason: Reason, everywhere: bool) -> End:
        """At the best of the latest designs, by the model as it stands."""
        descent = self._descent
        designs = list({each.x.tobytes(): each.x for each in descent.shown[-_LATEST:]}.values())
        with np.errstate(all="ignore"):
            if not (self._is_explored and len(descent.atlas.live)):
                return end_of(self._workshop, descent, designs[-1], Finish(reason))
            best = min(map(copy(descent.demands).assess, designs), key=standing_of)
            return end_of(self._workshop, descent, best.x, Finish(reason, best))

    def _turn(self, plan: Plan) -> Finish | None:
        descent, here = self._descent, self._descent.retreated(self._descent.assess())
        unit = float(here.units[0])
        wanted = max(self._wanted(here.objective, unit), _FINEST * unit)
        if not self._goes_on(plan, here):
            return Finish(Reason.STOPPED)
        if (np.abs(descent.x) > _RUNAWAY * descent.first_scale)[
            descent.free
        ].any() and not here.violation():
            return Finish(Reason.UNBOUNDED, here)
        if self._source.left <= len(self._workshop.problem.scenarios):
            descent.show(descent.x, "case")
        self._count_the_turn()
        worth = tuning.WORTH_A_STEP * wanted * (1 + self._is_invested)
        offer = descent.offer(here, wanted, worth, self._is_invested)
        depth = descent.tightening(wanted).depth
        self._workshop.negligible = np.where(
            descent.demands.is_objective,
            tuning.NEGLIGIBLE * wanted,
            depth * descent.atlas.units / 3,
        )
        self._seen.monitor.within_reach = offer.proposal.there.objective
        if plan.cutoff is not None and not descent.has_choices:
            outcome, headroom = self._if_beaten(here, offer, plan.cutoff)
            if outcome:
                return outcome
            worth = max(worth, 0.1 * headroom)
        shortfall = offer.sigma * offer.proposal.there.violation()
        worth = max(worth, 0.02 * shortfall, 2 * offer.proposal.lagrangian.noise(descent.atlas))
        is_far = (
            descent.stance.distance(offer.proposal.there.x) > _NEW_GROUND and offer.promise > wanted
        )
        if (offer.promise > worth or is_far) and self._spent < self._patience:
            if descent.step(offer, wanted):
                self._is_invested = False
                if descent.stance.distance(here.x) > _NEW_GROUND / 5:
                    descent.demands.draw(0)
            return None
        if descent.has_choices:
            return Finish(Reason.CHOSEN, here)
        return self._close_in(plan, here, offer, wanted)

    def _goes_on(self, plan: Plan, here: Assessment) -> bool:
        descent, monitor, standing = self._descent, self._seen.monitor, standing_of(here)
        record = descent.shown[-1]._replace(
            x=descent.x, objective=standing.objective, violation=standing.violation
        )
        monitor.begin_iteration(record, np.zeros(0), False)
        monitor.lead(record)
        if plan.gives_up and plan.gives_up(record, standing):
            return False
        sigma = descent.firmness * float(here.units[0])
        return monitor.notify(
            record, Status(record.x, np.zeros(0), np.nan, sigma, descent.radius, np.zeros(0), False)
        )

    def _count_the_turn(self) -> None:
        """Far from where the search has been, its tests and its patience begin anew."""
        stance, runs = self._descent.stance, len(self._source.records)
        self._spent += max(runs - self._runs_before, 1)
        self._runs_before = runs
        if all(stance.distance(each) > _NEW_GROUND for each in self._visited):
            self._visited.append(stance.x)
            self._spent = self._probes = self._proof.foreseen = self._proof.withstood = 0

    def _if_beaten(
        self, here: Assessment, offer: Offer, cutoff: float
    ) -> tuple[Finish | None, float]:
        """With the room by which the model says that it is."""
        there = offer.proposal.there
        if there.objective <= cutoff and not there.violation():
            return None, 0.0
        bound = BuiltBound(offer.proposal, reach=1.0)
        headroom = max(bound.optimum.value - cutoff, bound.shortfall)
        sigma = bound.problem.sigma if bound.shortfall else offer.sigma
        promise = max(here.objective + sigma * here.violation() - bound.optimum.value, 0.0)
        # What the model promises by meeting a limit is no gain that a further run could add to.
        promise = min(
            promise,
            float(bound.lagrangian.deviations(self._descent.atlas, bound.design[None])[0])
            * tuning.DEVIATIONS,
        )
        left = headroom - tuning.UNTESTED_PROMISE * promise
        if left > 0 and left > bound.doubt:
            return Finish(Reason.BEATEN, here, bound), headroom
        return None, headroom

    def _close_in(self, plan: Plan, here: Assessment, offer: Offer, wanted: float) -> Finish | None:
        """No step is worth a run."""
        descent, bound = self._descent, BuiltBound(offer.proposal)
        if self._spent > 2 * self._patience:
            return Finish(Reason.STALLED, here, bound, Cause.STAGNANT)
        if offer.proposal.there.violation() and bound.shortfall > 1e-6 * wanted:
            return self._if_infeasible(plan, here, bound, wanted)
        if here.joint and descent.demands.lot_size < tuning.PROVING_LOT:
            descent.demands.draw(tuning.PROVING_LOT)
            return None
        here = self._landed(here, offer, bound, wanted)
        if not self._is_invested and self._proof.run_tests(here):
            return None
        gap, is_hopeless = (
            bound.gap(here.objective, wanted),
            self._is_hopeless(here, offer, bound, wanted),
        )
        needs_probes = bool(bound.survey and not plan.scouts and self._probes < tuning.VALIDATIONS)
        is_coarse = gap > wanted and bound.lot_doubt > max(bound.own_doubt, bound.fall)
        if is_coarse and descent.demands.lot_size < tuning.LARGEST_LOT:
            descent.demands.draw(2 * descent.demands.lot_size)
            return None
        if (gap > wanted or needs_probes) and not is_hopeless:
            self._probe(bound, wanted, is_test=gap <= wanted)
            if here.joint and gap > wanted:
                descent.deepening = max(descent.deepening / _DEEPER**0.25, 1.0)
            return None
        if not self._is_proven(here, wanted, gap):
            return None
        self._workshop.proven[here.x.tobytes()] = Summary.of(here)
        gap *= tuning.UNVALIDATED if needs_probes else 1.0
        if gap > wanted:
            cause = Cause.SCATTER if bound.noise > tuning.NEGLIGIBLE * wanted else Cause.STAGNANT
            return Finish(Reason.STALLED, here, bound, cause, gap, wanted, not needs_probes)
        return Finish(
            Reason.SCOUTED if plan.scouts else Reason.NEAR_OPTIMAL, here, bound, None, gap, wanted
        )

    def _is_hopeless(
        self, here: Assessment, offer: Offer, bound: BuiltBound, wanted: float
    ) -> bool:
        """The margins that the noise takes leave no room for any doubt, or patience has ended."""
        at, weights = bound.lagrangian
        margins = float(
            weights @ (self._descent.allowances * ~self._descent.demands.is_objective)[at.marks]
        )
        least = tuning.SAFETY_ABOVE * (margins + tuning.BUILT_MARGIN * wanted) + bound.noise
        is_close = self._probes >= tuning.VALIDATIONS and bound.doubt < 2 * max(least, wanted)
        return self._spent > self._patience or (least > wanted and is_close)

    def _landed(
        self, here: Assessment, offer: Offer, bound: BuiltBound, wanted: float
    ) -> Assessment:
        """A short move costs no run. But it loses those that were made to prove the design."""
        descent = self._descent
        margins = descent.tightening(wanted).of(here) * (
            0.2 if self._is_invested else 0.85 if here.joint else 0.7
        )
        is_too_high = offer.promise > tuning.NEGLIGIBLE * wanted and (
            not self._is_invested
            or (bound.gap(here.objective, wanted) > wanted and self._spent < self._patience)
        )
        shortfalls = self._proof.shortfalls(here)
        has_failed = self._workshop.nominal_has_failed(here.x)
        is_too_close = here.violation(margins) > offer.proposal.there.violation(
            descent.tightening(wanted).of(offer.proposal.there) / 2
        )
        if not (is_too_high or is_too_close or shortfalls.any() or has_failed):
            return here
        descent.extra = np.maximum(descent.extra, shortfalls)
        x = self._workshop.allowed(offer.proposal.there.x, descent.free)
        if x is None or np.array_equal(x, descent.x) or has_failed:
            descent.deepening *= (
                _DEEPER if here.violation() or shortfalls.any() or has_failed else 1.0
            )
        if x is None or np.array_equal(x, descent.x):
            return here
        descent.x, self._is_invested = x, False
        return descent.assess()

    def _is_proven(self, here: Assessment, wanted: float, gap: float) -> bool:
        """Or else it makes the next runs."""
        proof, descent, x = self._proof, self._descent, here.x
        if here.violation() or proof.shortfalls(here).any() or self._workshop.nominal_has_failed(x):
            return False
        if here.joint and not (prediction := Prediction(here.joint)).is_met:
            self._narrow(here, prediction, gap < _ROOMY * wanted)
            return False
        slack = descent.demands.is_objective * tuning.NEGLIGIBLE * wanted
        if not (parts := proof.doubts(here, slack)) and proof.run_challenges(here, slack):
            return False
        if not (parts := parts or proof.worst(here) or proof.nominal(x)):
            return True
        self._is_invested = True
        if self._spent > self._patience:
            descent.deepening *= _DEEPER ** (1 / 3)
        if not any(each.offsets for each in parts):
            descent.show(x, "case")
        self._workshop.run(x, parts, "case")
        return False

    def _narrow(self, here: Assessment, prediction: Prediction, has_room: bool) -> None:
        """The yield's interval reaches below min_yield. A wider margin is the cheapest remedy,
        while the gap has room for it; then a larger lot; and then runs.
        """
        descent, runs = self._descent, len(self._source.records)
        if has_room and descent.deepening < _DEEPEST:
            descent.deepening *= np.sqrt(_DEEPER)
        elif prediction.is_coarse and descent.demands.lot_size < tuning.LARGEST_LOT:
            descent.demands.draw(2 * descent.demands.lot_size)
        else:
            telling = prediction.telling
            places = telling.most_telling(descent.atlas, here.x, None, self._source.width)
            self._workshop.run(here.x, list(map(telling.at.scenario, places)), "case")
            if len(self._source.records) == runs or self._spent > self._patience:
                descent.deepening *= np.sqrt(_DEEPER)

    def _if_infeasible(
        self, plan: Plan, here: Assessment, bound: BuiltBound, wanted: float
    ) -> Finish | None:
        is_sure = bound.doubt < bound.shortfall / 2 and bound.is_stuck
        if is_sure and (not bound.survey or self._probes >= tuning.VALIDATIONS):
            return Finish(Reason.INFEASIBLE if plan.cutoff is None else Reason.BEATEN, here, bound)
        if self._spent > self._patience:
            return Finish(Reason.STALLED, here, bound, Cause.STAGNANT)
        self._workshop.negligible += (
            self._descent.atlas.units * here.violation() * tuning.NEGLIGIBLE
        )
        self._workshop.negligible[self._descent.demands.is_objective] = np.inf
        self._probe(bound, max(wanted, bound.shortfall / 2), is_sure)
        return None

    def _probe(self, bound: BuiltBound, wanted: float, is_test: bool) -> None:
        workshop, descent, lagrangian = self._workshop, self._descent, bound.lagrangian
        probe = bound.probe(wanted, is_test)
        target = bound.design if probe is None else probe
        for share in _NEARER:
            x = workshop.allowed(descent.x + share * (target - descent.x), descent.free)
            x, origin = descent.x if x is None else x, None if probe is None else bound.design
            places = lagrangian.most_telling(descent.atlas, x, origin, self._source.width)
            try:
                miss = workshop.run(x, list(map(lagrangian.at.scenario, places)), "gap")
                break
            except Walled:
                if share == _NEARER[-1]:
                    raise
        self._probes = (self._probes + (probe is not None or is_test)) * (miss < tuning.DEVIATIONS)
