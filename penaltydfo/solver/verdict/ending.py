"""How a solve ended."""

from typing import NamedTuple

from penaltydfo.solver.verdict.certificate import Certificate


class Ending(NamedTuple):
    reason: str
    certificate: Certificate | None = None  # the last one measured, whether or not it held
    cause: str = ""  # of a stall: "slow" by rule (94), or "stagnant"
