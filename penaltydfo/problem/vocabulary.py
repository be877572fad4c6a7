"""The words in which each kind of problem is spoken of."""

from typing import NamedTuple


class Vocabulary(NamedTuple):
    design: str
    limit: str
    start: str
    restriction: str  # what keeps a search out of a region at no cost
    digits: int  # of the objective
    start_digits: int
    shows_internals: bool  # multipliers, σ and the radius, beside the design


OF_ARRAYS = Vocabulary("point", "constraint", "x0", "constraint", 10, 6, True)
OF_STUDIES = Vocabulary("design", "limit", "the start", "limit on a formula", 7, 4, False)
