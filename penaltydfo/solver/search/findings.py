"""What keeps each output from being smooth near the search's point. `roughness/` finds it out."""

from enum import Enum
from typing import NamedTuple

from penaltydfo.solver.models.kinked.pieces import Pieces
from penaltydfo.support.arrays import Array


class Kind(Enum):
    NOISY = "noise"
    ROUNDED = "rounding"
    ROUNDED_INPUT = "rounded input"
    REMEMBERING = "memory"  # it depends on the run before
    KINKED = "kink"
    JUMPING = "jump"
    STEEP = "steep"  # its slope is infinite on a bound
    SCATTERED = "ripple"  # smooth close up, but not from one design to the next


class Finding(NamedTuple):
    kind: Kind
    x: Array  # where it last showed
    size: float = 0.0  # of the noise or the jump
    variables: tuple[int, ...] = ()  # that are rounded, or on the bound


class Findings:
    """An output without a finding is smooth, as far as anyone knows."""

    def __init__(self) -> None:
        self.of: dict[int, Finding] = {}
        self.pieces: dict[int, Pieces] = {}  # of the kinked outputs that are modelled by them

    def record(self, output: int, finding: Finding, pieces: Pieces | None = None) -> None:
        self.forget(output)
        self.of[output] = finding
        if pieces is not None:
            self.pieces[output] = pieces

    def forget(self, output: int) -> None:
        self.of.pop(output, None)
        self.pieces.pop(output, None)

    def outputs(self, *kinds: Kind) -> list[int]:
        return [output for output, finding in self.of.items() if finding.kind in kinds]
