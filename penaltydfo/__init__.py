"""Constrained optimisation of costly black boxes, without derivatives, with a checked verdict."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from penaltydfo.errors import EvaluationFailed

if TYPE_CHECKING:
    from penaltydfo.api import load_report, minimize, minimize_composite
    from penaltydfo.evaluation.program.external import ExternalProgram
    from penaltydfo.options import Options
    from penaltydfo.result import Result
    from penaltydfo.scipy import scipy_method
    from penaltydfo.study import Study

__version__ = "0.5.0"
__all__ = [
    "EvaluationFailed",
    "ExternalProgram",
    "Options",
    "Result",
    "Study",
    "load_report",
    "minimize",
    "minimize_composite",
    "scipy_method",
]

# Imported on first use, so that worker processes start without SciPy and HiGHS.
_HOMES = {
    "ExternalProgram": "evaluation.program.external",
    "Options": "options",
    "Result": "result",
    "Study": "study",
    "load_report": "api",
    "minimize": "api",
    "minimize_composite": "api",
    "scipy_method": "scipy",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'penaltydfo' has no attribute {name!r}")
    return getattr(import_module(f"penaltydfo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
