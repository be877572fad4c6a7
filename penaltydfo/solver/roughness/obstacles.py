"""The findings that bear on the search's point, for the report."""

import numpy as np

from penaltydfo.solver.search.findings import Finding, Kind
from penaltydfo.solver.search.search import Search


def obstacles(search: Search) -> dict[int, Finding]:
    """By output. Constraints that are slack do not count, unless they jump nearby. Scatter that
    was only inferred is not named: it may be a kink.
    """
    noise, close_up = search.noise, search.noise.shown_close_up(search.values)
    level = noise.beyond_rounding(search.values)
    noisy = np.flatnonzero(close_up > 2 * noise.resolution_error)
    is_printed = np.maximum(noise.declared, noise.measured) <= 4 * noise.printed
    found = {
        int(i): Finding(Kind.ROUNDED if is_printed[i] else Kind.NOISY, search.x, close_up[i])
        for i in noisy
    }
    found |= search.findings.of
    for i in map(int, np.flatnonzero(noise.scatter > 2 * close_up)):
        if i not in found or found[i].kind in (Kind.NOISY, Kind.ROUNDED, Kind.KINKED):
            found[i] = Finding(Kind.SCATTERED, search.x, noise.scatter[i])
    is_reached = (np.abs(search.values) <= search.task.tolerance + level) & ~noise.is_remeshed
    matters = (search.multipliers != 0) | is_reached
    return {i: found[i] for i in sorted(found) if matters[i] or found[i].kind is Kind.JUMPING}
