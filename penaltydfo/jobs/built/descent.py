"""Algorithms 1 and 4 on the model. A step is judged by the model once it has learnt from runs at
the step's end, and gets as many of those as it takes to be sure.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from penaltydfo.evaluation.scoring import Record
from penaltydfo.jobs.built.choices import best_choice
from penaltydfo.jobs.built.model.assessment import Assessment, Demands
from penaltydfo.jobs.built.model.doubt import Weighted
from penaltydfo.jobs.built.model.space import Anchors
from penaltydfo.jobs.built.subproblem import Proposal, Stance, Tightening, merit, propose
from penaltydfo.jobs.built.workshop import Walled, Workshop
from penaltydfo.run.runs import Runs
from penaltydfo.solver import tuning
from penaltydfo.solver.discrete.choice import Key
from penaltydfo.solver.scales.scaling import hinted_scale
from penaltydfo.support.arrays import TINY, Array, Mask

_FIRST_RADIUS, _LEAST_RADIUS, _LARGEST_RADIUS = 0.2, 0.02, 0.6
_SOFTEST, _FIRST_SIGMA, _FIRM, _FIRMEST = 0.05, 7.5, 30.0, 1e5  # times the objective's slope
_FIRMER, _ABOVE_THE_PRICE = 4.0, 3.0
_MOST_WALLS, _MOST_RISKS = 4, 12
_CRAWL = 0.02  # of a violation: a step that takes less of it is not worth a run
_LOST, _RECENT = 0.25, 10  # a violation, in steps, at which so many designs are judged anew
_DEEPEST = 0.01  # scaled
_LAG, _MOST_SHRINKING = 1.3, 0.05  # of a scale behind its variable; and of the first one
_SURE = 0.5  # of a step's promise or its gain: the deviation at which it is judged
_MOST_RUNS, _TRIES = 3, 2  # for one step, beyond the nominal ones; and of one choice in vain


class Offer(NamedTuple):
    """A proposal, and what it is judged by."""

    proposal: Proposal
    sigma: float
    promise: float


class Descent:
    """It owns the design, the scale, the radius, σ and the margins."""

    def __init__(self, workshop: Workshop, seen: Runs, start: Record, free: Mask) -> None:
        self._workshop, self._seen, self.free = workshop, seen, free
        self._variables = variables = workshop.problem.variables
        self.atlas, self.demands = workshop.atlas, Demands(workshop.atlas, workshop.problem)
        self.x, self.shown = start.x, [start]  # the designs that have been run as they are drawn
        hinted = hinted_scale(
            variables.x0,
            np.abs(variables.x0),
            variables.lower,
            variables.upper,
            variables.catalogues,
        )
        self.first_scale = self.scale = np.where(np.isnan(variables.scale), hinted, variables.scale)
        self._follow_the_variables()
        self.radius, self.firmness, self.price = _FIRST_RADIUS, _FIRST_SIGMA, np.inf
        self.deepening, self.extra = 1.0, np.zeros(len(self.atlas.rows))  # where margins fell short
        self.barred: frozenset[Key] = frozenset()
        self._in_vain: Counter[Key] = Counter()
        self._walls = 0  # steps that have ended where runs fail
        self._looked_back = 0  # designs, before which it does not do so again
        self.latest: Assessment | None = None

    @property
    def stance(self) -> Stance:
        variables = self._variables
        is_positive = (variables.lower > 0) & (self.x > 0)
        lower = np.where(is_positive, np.maximum(variables.lower, self.x / 4), variables.lower)
        return Stance(self.x, self.scale, self.free, lower, variables.upper)

    @property
    def has_choices(self) -> bool:
        return bool((self.free & self._variables.discrete).any())

    @property
    def allowances(self) -> Array:
        return np.maximum(tuning.NOISE_ALLOWANCE * self.atlas.noise, self.extra)

    def tightening(self, wanted: float) -> Tightening:
        depth = min(tuning.BUILT_MARGIN * wanted / (self.price + TINY), _DEEPEST)
        return Tightening(self.deepening * depth, self.allowances)

    def assess(self, x: Array | None = None) -> Assessment:
        """On the model around the design, which has learnt all the runs."""
        self.atlas.fit(self.x, self.scale)
        found = self.demands.assess(self.x if x is None else x, self.latest and self.latest.anchors)
        self.latest = found if x is None else self.latest
        return found

    def retreated(self, here: Assessment) -> Assessment:
        """The model may have learnt since that an earlier design was far better."""
        if here.violation() > _LOST and len(self.shown) > self._looked_back:
            sigma, none = _FIRM * float(here.units[0]), Tightening(0.0, 0 * self.extra)
            designs = {
                e.x.tobytes(): e.x for e in self.shown[-_RECENT:] if self.stance.distance(e.x) > 0
            }
            best = min(
                [here, *map(self.demands.assess, designs.values())],
                key=lambda e: merit(e, sigma, none),
            )
            self._looked_back = len(self.shown) + 1
            if best.violation() < here.violation() / 3 and (self.free | (best.x == self.x)).all():
                self.radius = max(min(self.radius, self.stance.distance(best.x) / 2), _LEAST_RADIUS)
                self.move_to(best.x)
                return self.assess()
        return here

    def move_to(self, x: Array) -> None:
        self.x = x
        self._follow_the_variables()

    def show(self, x: Array, purpose: str) -> Record | None:
        """Runs the design as it is drawn."""
        (record, *_) = self._seen.make([x], purpose)
        self._workshop.run(x, self._workshop.problem.scenarios, purpose)
        if record and record.values is not None:
            self.shown.append(record)
            return record
        return None

    def offer(self, here: Assessment, wanted: float, worth: float, keeps_margins: bool) -> Offer:
        """σ rises until a step does what it can for the limits. Then the radius widens, and then σ
        rises further, until a step is worth a run or neither helps.
        """
        unit, is_repriced = float(here.units[0]), False
        while True:
            sigma, tightening = self.firmness * unit, self.tightening(wanted)
            proposal = propose(here, self.stance, self.radius, sigma, tightening, wanted)
            price, is_met = proposal.price, proposal.price < 0.9 * sigma
            if self.firmness < _FIRM and (self.has_choices or not is_met):
                self.firmness = min(_FIRMER * self.firmness, _FIRM)
                continue
            is_held = self.stance.distance(proposal.there.x) > 0.9 * self.radius / (1 + self.radius)
            is_new_price = not keeps_margins and (is_met or not is_held) and self._reprice(price)
            if self.has_choices:
                proposal = self._chosen(here, proposal, tightening)
            promise = merit(here, sigma, tightening) - merit(proposal.there, sigma, tightening)
            left = proposal.there.violation()
            if promise > max(worth, _CRAWL * sigma * left) and (is_met or left):
                break
            if is_held and self.radius < tuning.NEARBY:
                self.radius = min(2 * self.radius, tuning.NEARBY)
            elif left and not is_met and self.firmness < _FIRMEST:
                self.firmness *= _FIRMER**2
            elif is_repriced or not is_new_price:
                break
            else:
                is_repriced = True
        if is_met and not (left and self.has_choices):
            self.firmness = max(
                _ABOVE_THE_PRICE * price / unit, min(self.firmness, _FIRM) / _FIRMER, _SOFTEST
            )
        return Offer(proposal, sigma, promise)

    def _reprice(self, price: float) -> bool:
        """Whether the margins change much."""
        price = max(price, self.price / 2 if np.isfinite(self.price) else 0.0)
        is_near = self.price / 2 <= price <= 2 * self.price
        self.price = float(np.sqrt(self.price * price)) if is_near else price
        return not is_near

    def step(self, offer: Offer, wanted: float) -> bool:
        """Whether it was taken. Raises Walled once failing runs leave no room for one."""
        proposal = offer.proposal
        length, x = (
            self.stance.distance(proposal.there.x),
            self._workshop.allowed(proposal.there.x, self.free),
        )
        gain, there = -np.inf, None
        if x is not None and not np.array_equal(x, self.x):
            try:
                gain, there = self._gain(x, offer, self.tightening(wanted))
            except Walled:
                self._walls += 1
                if self._walls > _MOST_WALLS or length < 2 * _LEAST_RADIUS:
                    raise
                self.radius = length
        constants, ratio = self._seen.settings.constants, gain / offer.promise
        if ratio > tuning.GOOD_RATIO:
            self.radius = min(max(self.radius, constants.expand * length), _LARGEST_RADIUS)
        elif ratio < constants.success_ratio:
            self.radius = max(constants.shrink * np.sqrt(length * self.radius), _LEAST_RADIUS)
        if there and gain > 0:
            self.latest = there
            self.move_to(there.x)
        else:
            self._in_vain[tuple(proposal.there.x[self._variables.discrete].tolist())] += 1
        return gain > 0

    def _gain(self, x: Array, offer: Offer, tightening: Tightening) -> tuple[float, Assessment]:
        """Of Φ, once the model is sure of it."""
        (proposal, sigma, promise), atlas = offer, self.atlas
        self.show(x, "step")
        for left in reversed(range(_MOST_RUNS + 1)):
            here, there = self.assess(), self.assess(x)
            gain = merit(here, sigma, tightening) - merit(there, sigma, tightening)
            at_stake = self._at_stake(proposal, there, sigma)
            enough = max(_SURE * max(abs(gain), promise), at_stake.noise(atlas))
            if not left or at_stake.deviations(atlas, x[None])[0] <= enough:
                break
            places = at_stake.most_telling(atlas, x, None, self._workshop.source.width)
            self._workshop.run(x, list(map(at_stake.at.scenario, places)), "step")
        return gain, there

    def _at_stake(self, proposal: Proposal, there: Assessment, sigma: float) -> Weighted:
        """What Φ rests on at a step's end: the Lagrangian, and a limit that may be broken."""
        atlas, joint, at, weights = self.atlas, there.joint, there.anchors, there.matrix
        if joint:
            leaders, shares = joint.leaders(there.x)
            at, weights = Anchors.joined([at, leaders]), block_diag(weights, shares)
        chances = ndtr(there.rows / (weights @ atlas.deviations(there.x, at) + TINY))
        chances[: there.aims] = 0.0
        row = int(chances.argmax())
        risky = Weighted.joined(
            Weighted(at, sigma * chances[row] / there.units[row] * weights[row])
        )
        both = Weighted.joined(
            proposal.lagrangian, risky.thinned(atlas.units[risky.at.marks], _MOST_RISKS)
        )
        return Weighted.joined(
            both._replace(weights=both.weights * np.isin(both.at.marks, atlas.live))
        )

    def _chosen(self, here: Assessment, relaxed: Proposal, tightening: Tightening) -> Proposal:
        catalogues = self._variables.catalogues
        spacing = max(map(self.stance.distance, catalogues.next_values(self.x)))
        barred = self.barred | {key for key, count in self._in_vain.items() if count >= _TRIES}
        found = best_choice(
            here, relaxed, catalogues, barred, max(self.radius, 1.01 * spacing), tightening
        )
        return found or replace(relaxed, there=here)

    def _follow_the_variables(self) -> None:
        """A positive variable acts through its relative change. Any other may outgrow its scale."""
        variables, x = self._variables, self.x
        size = np.minimum(np.abs(x), variables.upper - variables.lower)
        is_log = np.isin(np.arange(len(x)), list(variables.in_logs))
        least = np.where(is_log, 0.0, _MOST_SHRINKING * self.first_scale)
        fitting = np.maximum(size, np.where(variables.lower > 0, least, self.scale))
        below, above = variables.catalogues.next_values(x)
        fitting = np.max([fitting, x - below, above - x], axis=0)
        is_off = (fitting > _LAG * self.scale) | (self.scale > _LAG * fitting)
        self.scale = np.where(is_off & (np.isnan(variables.scale) | is_log), fitting, self.scale)
