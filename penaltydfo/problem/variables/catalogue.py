"""The values that a discrete variable may take: a list, or steps from a first one."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from penaltydfo.support.arrays import Array, Mask

MOST_LOG = 300.0  # of a factor, so that no value overflows


class Catalogue(NamedTuple):
    """Each value has a place, from `first` to `last`; either end may be infinite."""

    values: tuple[float, ...] = ()  # rising; empty for steps
    origin: float = 0.0
    step: float = 1.0
    first: float = 0
    last: float = math.inf
    unit: float = 0.0  # if it has one, its values go in and out as logarithms of multiples of that

    @classmethod
    def of_values(cls, values: Any) -> "Catalogue":
        rising = tuple(sorted({float(each) + 0.0 for each in values}))
        return cls(rising, last=len(rising) - 1)

    @classmethod
    def of_steps(cls, origin: float, step: float, lower: float, upper: float) -> "Catalogue":
        """It is empty if `first` is above `last`."""
        first, last = ((end - origin) / step for end in (lower, upper))
        slack = 1e-9  # of a step: 0.3 / 0.1 is not quite 3
        return cls((), origin, step, float(np.ceil(first - slack)), float(np.floor(last + slack)))

    @property
    def is_whole(self) -> bool:
        return all(each.is_integer() for each in self.values or (self.origin, self.step))

    def at(self, place: float) -> float:
        """In decimal arithmetic, so that three steps of 0.1 are 0.3."""
        if self.unit:
            return math.log(self._replace(unit=0.0).at(place) / self.unit)
        if self.values or math.isinf(place):
            return self.values[int(place)] if self.values else place
        return float(Decimal(repr(self.origin)) + int(place) * Decimal(repr(self.step))) + 0.0

    def place(self, value: float) -> int:
        """Of the nearest value."""
        value = self.unit * math.exp(min(value, MOST_LOG)) if self.unit else value
        if not self.values:
            return int(min(max(round((value - self.origin) / self.step), self.first), self.last))
        above = min(bisect_left(self.values, value), len(self.values) - 1)
        return above - (above > 0 and value - self.values[above - 1] <= self.values[above] - value)

    def nearest(self, value: float) -> float:
        return self.at(self.place(value))

    def around(self, value: float, places: int = 1) -> list[float]:
        """The nearest value, and those up to this many places below and above it."""
        middle = self.place(value)
        ends = int(max(middle - places, self.first)), int(min(middle + places, self.last))
        return [self.at(place) for place in range(ends[0], ends[1] + 1)]


class Catalogues(dict[int, Catalogue]):
    """By the variable's place in x."""

    def mask(self, n: int) -> Mask:
        return np.isin(np.arange(n), list(self))

    def snap(self, x: Array) -> Array:
        x = x.copy() if self else x
        for index, catalogue in self.items():
            x[index] = catalogue.nearest(float(x[index]))
        return x

    def have(self, x: Array) -> bool:
        return all(each.nearest(float(x[index])) == x[index] for index, each in self.items())

    def neighbours(self, x: Array) -> Iterator[tuple[int, Array]]:
        """x with one discrete variable at a next value, and that variable."""
        sides = self.next_values(x)
        for index in sorted(self):
            for side in sides:
                if side[index] != x[index]:
                    yield index, np.where(np.arange(len(x)) == index, side, x)

    def next_values(self, x: Array) -> tuple[Array, Array]:
        """Below and above; x itself at a catalogue's end, and for a continuous variable."""
        below, above = x.copy(), x.copy()
        for index, catalogue in self.items():
            near = catalogue.around(float(x[index]))
            below[index], above[index] = near[0], near[-1]
        return below, above

    def among(self, chosen: Mask) -> "Catalogues":
        """For an x that has only these variables."""
        places = np.cumsum(chosen) - 1
        return Catalogues({int(places[i]): each for i, each in self.items() if chosen[i]})

    @property
    def whole(self) -> frozenset[int]:
        return frozenset(index for index, each in self.items() if each.is_whole)

    def described(self, names: list[str]) -> dict[str, Any]:
        """For a journal's header, which has the bounds."""
        return {
            names[i]: list(each.values) or {"origin": each.origin, "step": each.step}
            for i, each in self.items()
        }

    @classmethod
    def of_description(
        cls, described: Mapping[str, Any], names: list[str], lower: Array, upper: Array
    ) -> "Catalogues":
        found = cls()
        for name, each in described.items():
            i = names.index(name)
            if isinstance(each, list):
                found[i] = Catalogue.of_values(each or [lower[i]])
            elif not (step := float(each["step"])) > 0:
                raise ValueError("a step must be positive")
            else:
                found[i] = Catalogue.of_steps(float(each["origin"]), step, lower[i], upper[i])
        return found
