"""Which of a run's outputs may say where the entries of an array lie. It is only a suggestion."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from penaltydfo.problem.outputs import Outputs

_FEWEST = 20  # entries: a shorter array is seldom a field
_OF_PLACES = re.compile(r"coord|pos|place|^(x|xy|xyz|nodes?)$", re.IGNORECASE)


def likely_places(rows: int, outputs: Outputs, used: Collection[str]) -> Iterator[str]:
    """As a formula names them: what rises as time does, or is called as coordinates are."""
    for name, block in outputs.items() if rows >= _FEWEST else ():
        if not isinstance(block, np.ndarray) or block.ndim > 2 or len(block) != rows:
            continue
        word, columns = name if name.isidentifier() else f"`{name}`", block.reshape(rows, -1).T
        if _OF_PLACES.search(name) and len(columns) <= 3 and name not in used:
            yield word
        elif (np.diff(columns[0]) >= 0).all() and np.ptp(columns[0]) > 0:
            yield from [f"{word}[:, 0]"] if block.ndim > 1 else [word] * (name not in used)
