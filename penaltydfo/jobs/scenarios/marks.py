"""The marks of one design in the scenarios that have been run, and which of those govern."""

from collections.abc import Mapping, Sequence

import numpy as np

from penaltydfo.jobs.scenarios.yardstick import Yardstick
from penaltydfo.problem.studies.conditions import Scenario
from penaltydfo.problem.studies.worst_case import Watched
from penaltydfo.support.arrays import TINY, Array, Mask

_SAME = 1e-12  # of a quantity


class Marks(dict[Scenario, Array]):
    def __init__(self, yardstick: Yardstick, allowed: Mapping[tuple[str, str], float]) -> None:
        """`allowed` is the excess that is let pass: by a row's name and kind, or an aim's key."""
        self.yardstick = yardstick
        keys = ((row.stated.aim, "") if row.stated.aim else row[:2] for row in yardstick.rows)
        self.allowed = np.array([allowed.get(key, 0.0) for key in keys])

    @property
    def top(self) -> Array:
        return np.max([*self.values(), -np.inf + self.allowed], axis=0)

    @property
    def bars(self) -> Array:
        """What a mark must not exceed: zero for a limit, and for an objective its worst value."""
        bars, top, keys = np.zeros(len(self.allowed)), self.top, self.yardstick.keys
        for key in set(keys[self.yardstick.is_aim]):
            bars[keys == key] = top[keys == key].max()
        return bars

    @property
    def sizes(self) -> Array:
        """Of each quantity: that of its limit, or if that is zero, the largest of its values."""
        table, zeros = np.array(list(self.values())), self.yardstick.zeros
        values = np.abs(np.where(np.isfinite(table), table, 0.0)).max(axis=0)
        return np.where(zeros, np.abs(zeros), values) + TINY

    @property
    def is_broken(self) -> bool:
        return bool(((self.top > self.allowed) & ~self.yardstick.is_aim).any())

    def missed(self, watched: Watched) -> Mask:
        """Where a scenario that the search did not see is worse than it may be."""
        missed, top = np.zeros(len(self.allowed), bool), self.top
        for key in set(self.yardstick.keys):
            own = self.yardstick.keys == key
            were_run = [self[each][own] for each in watched[key] if each in self]
            seen = np.max([np.full(own.sum(), -np.inf), *were_run], axis=0)
            bar = seen.max() if self.yardstick.is_aim[own][0] else np.maximum(seen, 0.0)
            missed[own] = top[own] > bar + self.allowed[own]
        return missed

    def governing(self, mark: int, preferred: Sequence[Scenario]) -> Scenario:
        return max(
            [*(each for each in preferred if each in self), *self], key=lambda s: self[s][mark]
        )

    def differ_in(self, mark: int) -> bool:
        return len({each[mark] for each in self.values()} - {-np.inf}) > 1

    def near(self, share: float) -> Mask:
        """Those that come within this share of their bars."""
        return self.top - self.bars >= -share * self.sizes

    def watch(self, chosen: Mask, keeping: Watched) -> Watched:
        """With the scenarios that govern the chosen marks. A limit is watched in all that are run
        anyway, unless they look alike. Each piece of an objective costs more, so it gets no others.
        """
        scenarios, table = list(self), np.array(list(self.values()))
        governs = table >= self.top - _SAME * self.sizes
        run = [scenarios.index(e) for own in keeping.values() for e in own if e in self]
        found = {key: dict.fromkeys(own) for key, own in keeping.items()}

        def take(mark: int, among: Mask) -> None:
            place = next((each for each in run if among[each]), int(table[:, mark].argmax()))
            run.append(place)
            found.setdefault(str(self.yardstick.keys[mark]), {})[scenarios[place]] = None

        for mark in sorted(
            np.flatnonzero(chosen).tolist(), key=lambda each: governs[:, each].sum()
        ):
            take(mark, governs[:, mark])
        for key in sorted(set(map(str, self.yardstick.keys))):
            own = np.flatnonzero(self.yardstick.keys == key)
            if key not in found:
                take(own[self.top[own].argmax()], np.isfinite(table[:, own[0]]))
            if self.yardstick.is_aim[own[0]]:
                continue
            looks = {self[each][own].tobytes() for each in found[key] if each in self}
            for place in run:
                is_counted = np.isfinite(table[place, own]).all()
                if is_counted and (look := table[place, own].tobytes()) not in looks:
                    looks.add(look)
                    found[key][scenarios[place]] = None
        return {key: list(own) for key, own in found.items()}
