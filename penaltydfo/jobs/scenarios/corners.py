"""Which corners of the tolerances to run, so that each limit's worst one is among them.

Each tolerance is probed alone, and the signs of its effects point to a corner. Where the runs
show that the effects do not simply add up, the doubtful signs are turned, one at a time.
"""

from collections.abc import Iterator

import numpy as np

from penaltydfo.jobs.scenarios.marks import Marks
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.support.arrays import TINY, Array, Mask

# Multiples of a mark's swing, which is the sum of the effects on it.
_MAY_BREAK = 1.5  # a margin below this gets its corner run
_OWN_PROBES = 0.25  # a margin below this, at a borrowed corner, gets that case its own probes
_CLIMBS = 3  # the worst runs for a mark, from which signs are turned: a search makes them tie
_MOST_BROKEN = 4  # corners for each limit, once the design is known to break one


class Corners:
    def __init__(self, marks: Marks, shares: Array) -> None:
        """`shares` are the tolerances over the sizes of their variables."""
        self._marks, self._count = marks, len(shares)
        shares = np.clip(shares, 1e-6, 0.5)
        self._downwards = np.log1p(-shares) / np.log1p(shares)  # −1, as logarithms see it
        self._cases = [each.case for each in marks if not each.offsets]
        self._nominal = np.array([marks[Scenario(case)] for case in self._cases])
        self._counts: Mask = np.isfinite(self._nominal) & marks.yardstick.has_corners

    def first_probes(self) -> list[Scenario]:
        """In the case with the least margin, among the marks whose effects are unknown."""
        probed = [place for place, case in enumerate(self._cases) if self._is_probed(case)]
        unknown = self._counts & ~self._counts[probed].any(axis=0)
        if not unknown.any():
            return []
        shares = np.where(unknown, (self._nominal - self._marks.bars) / self._marks.sizes, -np.inf)
        return self._probes(self._cases[int(shares.max(axis=1).argmax())])

    def next(self) -> list[Scenario]:
        """Empty once the worst ones have been run."""
        for step in (self.first_probes, self._pointed_to, self._own_probes, self._turned):
            if new := [each for each in dict.fromkeys(step()) if each not in self._marks]:
                return new
        return []

    def effects(self, case: int) -> Array:
        """By tolerance and mark: the case's own, or those of the worst case that has any."""
        found = np.zeros((self._count, self._nominal.shape[1]))
        height = np.full(found.shape[1], -np.inf)
        for place, probed in enumerate(self._cases):
            if self._is_probed(probed) and (probed == case or not self._is_probed(case)):
                own = self._counts[place] & (self._nominal[place] > height)
                probes = np.array([self._marks[each][own] for each in self._probes(probed)])
                found[:, own] = probes - self._nominal[place, own]
                height[own] = self._nominal[place, own]
        return np.where(np.abs(found) > self._marks.allowed / (2 * self._count), found, 0.0)

    def _probes(self, case: int) -> list[Scenario]:
        return [Scenario.of(case, axis) for axis in np.eye(self._count)]

    def _is_probed(self, case: int) -> bool:
        return all(each in self._marks for each in self._probes(case))

    def _pointed_to(self) -> list[Scenario]:
        """For each side of each limit its worst, and any other that may break it."""
        marks, rows = self._marks, self._marks.yardstick.rows
        borrowed = self.effects(-1)
        effects = [
            self.effects(case) if self._is_probed(case) else borrowed for case in self._cases
        ]
        swings = np.abs(effects).sum(axis=1)
        bounds = np.where(self._counts, self._nominal + swings, -np.inf)
        may_break = bounds + (_MAY_BREAK - 1) * swings > np.maximum(marks.bars, bounds.max(axis=0))
        wanted: list[tuple[int, Array]] = []
        for side in dict.fromkeys(marks.yardstick.sides):
            own = np.where(
                marks.yardstick.sides == side, (bounds - marks.bars) / marks.sizes, -np.inf
            )
            order = np.argsort(-own, axis=None, kind="stable")[: np.isfinite(own).sum()]
            places = [
                (p // len(rows), p % len(rows)) for p in order if p == order[0] or may_break.flat[p]
            ]
            corners = dict.fromkeys((self._cases[c], *np.sign(effects[c][:, m])) for c, m in places)
            most = _MOST_BROKEN if marks.is_broken else None
            wanted += [(int(case), np.array(signs)) for case, *signs in list(corners)[:most]]
        return self._merged(wanted)

    def _merged(self, wanted: list[tuple[int, Array]]) -> list[Scenario]:
        """A sign of zero may be anything, so one run can serve several."""
        found: list[tuple[int, Array]] = []
        run = [(each.case, np.array(each.offsets)) for each in self._marks if each.offsets]
        for case, signs in sorted(wanted, key=lambda each: -np.count_nonzero(each[1])):
            if any(c == case and ((s == signs) | (signs == 0)).all() for c, s in run):
                continue
            for own, other in found:
                if own == case and (other * signs >= 0).all():
                    other[other == 0] = signs[other == 0]
                    break
            else:
                found.append((case, signs))
        return [Scenario.of(*each) for each in found]

    def _own_probes(self) -> list[Scenario]:
        if self._marks.is_broken:
            return []
        swings = np.abs(self.effects(-1)).sum(axis=0)
        bars = np.where(swings > 0, self._marks.bars - _OWN_PROBES * swings, np.inf)
        near = (each.case for each, marks in self._marks.items() if (marks > bars).any())
        return [probe for case in dict.fromkeys(near) for probe in self._probes(case)]

    def _turned(self) -> Iterator[Scenario]:
        for place, case in enumerate(self._cases):
            if self._is_probed(case) and not self._marks.is_broken:
                yield from self._turned_in(case, self._counts[place])

    def _turned_in(self, case: int, counts: Mask) -> Iterator[Scenario]:
        """The probes went up, so only a run with all the signs down shows every bend."""
        if (down := Scenario.of(case, -np.ones(self._count))) not in self._marks:
            yield down
            return
        signs, table, misfits = self._misfits(case)
        effects, doubts = self.effects(case), np.abs(misfits).max(axis=0)
        rooms, is_arched = self._marks.bars + self._marks.allowed - table, self.arched(case)
        for run, mark in np.argwhere(counts & (2 * doubts > rooms)).tolist():
            if (rooms[:, mark] < rooms[run, mark]).sum() >= _CLIMBS:
                continue
            gains = doubts[mark] - np.abs(effects[:, mark])
            for index in np.flatnonzero((2 * gains > rooms[run, mark]) & (effects[:, mark] != 0)):
                for sign in (-1, 1, 0)[: 2 + is_arched[index, mark]]:
                    yield Scenario.of(
                        case, np.where(np.arange(self._count) == index, sign, signs[run])
                    )

    def arched(self, case: int) -> Mask:
        """By tolerance and mark: whether it may bend enough to be worst between the ends."""
        return np.asarray(-self._misfits(case)[2].min(axis=0) > np.abs(self.effects(case)))

    def _misfits(self, case: int) -> tuple[Array, Array, Array]:
        """The signs and marks of the case's runs, and by how much those miss a sum of the effects,
        or their product where that fits better.
        """
        own = [each for each in self._marks if each.case == case]
        signs = np.array([each.offsets or (0,) * self._count for each in own], float)
        table, effects = np.array([self._marks[each] for each in own]), self.effects(case)
        nominal, zeros = self._marks[Scenario(case)], self._marks.yardstick.zeros
        with np.errstate(all="ignore"):
            of_sum, sizes = table - nominal - signs @ effects, nominal - zeros
            powers = np.where(signs < 0, self._downwards, signs) @ np.log1p(
                effects / (sizes + TINY)
            )
            of_product = table - zeros - sizes * np.exp(powers)
            is_closer = np.abs(of_product).max(axis=0) < np.abs(of_sum).max(axis=0)
        return signs, table, np.nan_to_num(np.where(is_closer, of_product, of_sum), neginf=0.0)
