"""The findings that bear on the search's point, for the report."""

import numpy as np

from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.search import Search

_TOUCHING = 1e-2  # a barred point this close shows a jump


def obstacles(search: Search) -> dict[int, Finding]:
    """By output. Constraints that are slack do not count, unless they jump nearby."""
    noise = search.noise.beyond_rounding(search.values)
    noisy = np.flatnonzero(noise > 2 * search.noise.resolution_error)
    found = {int(i): Finding(Kind.NOISY, search.x, noise[i]) for i in noisy}
    found |= search.findings.of
    matters = (search.multipliers != 0) | (np.abs(search.values) <= search.task.tolerance + noise)
    found = {i: each for i, each in found.items() if matters[i] or each.kind is Kind.JUMPING}
    for x, values in search.jumps.beyond:
        if np.abs(search.step_to(x)).max() <= _TOUCHING:
            for i in np.flatnonzero(search.jumps.barred(values)):
                found[int(i)] = Finding(Kind.JUMPING, search.x, abs(values[i] - search.values[i]))
    return dict(sorted(found.items()))
