"""Formats that write a variable with few digits, and the grid of values that they leave."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from penaltydfo.problem.variables.catalogue import Catalogues
from penaltydfo.support.arrays import Array

_WIDEST = 20  # characters
_SPEC = re.compile(r"([<>]?[-+ ]?#?\d{0,3})(?:\.(\d{1,2}))?([eEfFgGdD])")


def plainly(value: float) -> str:
    """With a decimal point, without which Fortran scales it, and within CalculiX's field."""
    if isinstance(value, int):  # of a variable that takes only whole numbers
        return str(value)
    forms = (repr(value), *(f"{value:.{digits}e}" for digits in range(15, 11, -1)))
    pointed = (
        re.sub(r"^(-?\d+)e", r"\1.0e", re.sub(r"\.?0+(?=e)", "", form) if "." in form else form)
        for form in forms
    )
    return next(form for form in pointed if len(form) <= _WIDEST)


class NumberFormat(NamedTuple):
    """As Python's, with D for Fortran's exponent."""

    padding: str
    precision: int
    kind: str

    @classmethod
    def parse(cls, spec: str) -> "NumberFormat | None":
        if not (found := _SPEC.fullmatch(spec)):
            return None
        if found[3] == "d":
            return cls(found[1], 0, "f")
        return cls(found[1], int(found[2] or 6), found[3])

    def __str__(self) -> str:
        return f"{self.padding}.{self.precision}{self.kind}"

    @property
    def width(self) -> int:
        return int(re.sub(r"\D", "", self.padding) or 0)

    def write(self, value: float) -> str:
        text = format(value, str(self).replace("D", "E"))
        return text.replace("E", "D") if self.kind == "D" else text

    def written(self, value: float) -> float:
        return float(self.write(value).replace("D", "E")) + 0.0

    def spacing(self, value: float) -> float:
        if self.kind in "fF":
            return 10.0**-self.precision
        decimals = max(self.precision - (self.kind in "gG"), 0)
        return 10.0 ** (math.floor(math.log10(abs(value))) - decimals) if value else 0.0


class Grid:
    """The formats of each entry of x. The coarsest decides, so all placeholders get one value."""

    def __init__(self, formats: Mapping[int, Sequence[NumberFormat]]) -> None:
        self._formats = formats

    def by_name(self, names: Sequence[str]) -> dict[str, list[str]]:
        return {names[index]: list(map(str, each)) for index, each in self._formats.items()}

    @classmethod
    def of_names(cls, formats: Mapping[str, Sequence[str]], names: Sequence[str]) -> "Grid":
        parsed = (list(filter(None, map(NumberFormat.parse, formats.get(n, ())))) for n in names)
        return cls({index: each for index, each in enumerate(parsed) if each})

    def without(self, catalogues: Catalogues, names: Sequence[str]) -> "Grid":
        """A discrete variable is never rounded, so its formats must write all its values."""
        for index, each in catalogues.items():
            ends = (each.at(end) for end in (each.first, each.last) if math.isfinite(end))
            values = each.values or [
                v for end in (each.origin, *ends) for v in each.around(end, 20)
            ]
            for written, value in product(self._formats.get(index, ()), values):
                if written.written(value) != value:
                    raise ValueError(f"the format {written} cannot write {names[index]} = {value}")
        return Grid({i: each for i, each in self._formats.items() if i not in catalogues})

    def of_first(self, count: int) -> "Grid":
        return Grid({i: each for i, each in self._formats.items() if i < count})

    def snap(self, x: Array) -> Array:
        if not self._formats:
            return x
        x = x.copy()
        for index, formats in self._formats.items():
            if math.isfinite(value := float(x[index])):
                x[index] = max(formats, key=lambda each: each.spacing(value)).written(value)
        return x

    def spacing(self, x: Array) -> Array:
        spacing = np.zeros(len(x))
        for index, formats in self._formats.items():
            if math.isfinite(x[index]):
                spacing[index] = max(each.spacing(x[index]) for each in formats)
        return spacing

    def inwards(self, bound: Array, sign: int) -> Array:
        """The nearest values on this side that can be written."""
        near = self.snap(bound)
        outside = sign * near < sign * bound
        return np.where(outside, self.snap(near + sign * self.spacing(bound)), near)
