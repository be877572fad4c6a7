"""A value, with the smooth pieces that max, min and abs have hidden in it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penaltydfo.support.arrays import Array

MOST_PIECES = 2000  # of one quantity; beyond them, neighbours share a piece

Choices = tuple[Array, ...]


class Kinked(NamedTuple):
    """Each array in `below` stands for one maximum. Along its first axis it has how far each
    alternative falls short of the largest. The value plus one shortfall from each is a smooth
    piece, and the value is the largest of those. `above` is the same for minus the value.
    """

    value: Array
    below: Choices = ()
    above: Choices = ()

    def __neg__(self) -> "Kinked":
        return Kinked(-self.value, self.above, self.below)

    @property
    def size(self) -> int:
        return self.value.size + sum(each.size for each in self.below + self.above)

    def shortfalls(self) -> Array:
        """Of the pieces of which it is the largest, along a new first axis."""
        shape, choices = self.value.shape, list(self.below)
        room = max(MOST_PIECES // max(math.prod(shape), 1), 2)
        if 2 ** len(choices) > room:  # some of the kinks would stay, so none is worth the rows
            choices = []
        while math.prod(map(len, choices)) > room:
            widest = max(range(len(choices)), key=lambda index: len(choices[index]))
            choices[widest] = thinned(choices[widest], len(choices[widest]) * 3 // 4)
        found = np.zeros((1, *shape))
        for each in choices:
            found = (found[:, None] + each).reshape(-1, *shape)
        return found

    def pieces(self) -> Array:
        return self.value + self.shortfalls()

    def spread(self, shape: Sequence[int]) -> "Kinked":
        def wider(choices: Choices) -> Choices:
            ones = (1,) * (len(shape) - self.value.ndim)
            padded = (each.reshape(len(each), *ones, *self.value.shape) for each in choices)
            return tuple(np.broadcast_to(each, (len(each), *shape)) for each in padded)

        if self.value.shape == tuple(shape):
            return self
        return Kinked(np.broadcast_to(self.value, shape), wider(self.below), wider(self.above))


def largest(pieces: Array) -> Kinked:
    """Along the first axis."""
    value = np.asarray(pieces.max(axis=0))
    return Kinked(value, (thinned(pieces, MOST_PIECES) - value,) * (len(pieces) > 1))


def thinned(pieces: Array, most: int) -> Array:
    """In groups of one size, so that their number shows when a new mesh changes the length."""
    if len(pieces) <= most:
        return pieces
    return np.maximum.reduceat(pieces, np.arange(0, len(pieces), math.ceil(len(pieces) / most)))
