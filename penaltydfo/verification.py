"""What a verification returns."""

from typing import Any

from scipy.optimize import OptimizeResult

from penaltydfo.report.render import terminal


class Verification(OptimizeResult):  # type: ignore[misc]
    """Whether real runs of a design met its limits. Print it for the report.

    docs/verify.md lists the fields.
    """

    def __repr__(self) -> str:
        return terminal.verification_as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))
