"""penaltydfo as an OpenMDAO driver. Needs the `openmdao` extra."""

from typing import Any

import numpy as np

try:
    from openmdao import __version__ as _version
    from openmdao.core.analysis_error import AnalysisError
    from openmdao.core.driver import Driver as BaseDriver
    from openmdao.core.driver import RecordingDebugging
except ImportError as error:
    raise ImportError("the driver needs OpenMDAO: install the `openmdao` extra") from error

from penaltydfo.errors import EvaluationFailed
from penaltydfo.problem.settings import MEANINGS, OF_A_STUDY, Settings
from penaltydfo.problem.simulation import Design
from penaltydfo.result import Result
from penaltydfo.study import Study

_OLDEST = (3, 44)  # the first whose drivers can ask for unscaled values
if tuple(map(int, _version.split(".")[:2])) < _OLDEST:
    raise ImportError(f"the driver needs OpenMDAO 3.44 or later, not {_version}: upgrade it")

_FAR_BELOW = 1e9  # steps are counted from a min, which an integer may lack
_SUPPORTED = (
    "optimization",
    "inequality_constraints",
    "equality_constraints",
    "two_sided_constraints",
    "linear_constraints",
    "integer_design_vars",
)
_UNSUPPORTED = (
    "multiple_objectives",
    "distributed_design_vars",
    "gradients",
)
_KEYWORDS = {
    name: (getattr(Settings(tol="auto"), name), MEANINGS[name]) for name in (*OF_A_STUDY, "journal")
} | {
    "noise": (None, "A bound on the outputs' absolute error, or one for each name."),
    "progress": (False, "Whether to show progress."),
}


class Driver(BaseDriver):  # type: ignore[misc]
    """Optimises without derivatives. After a run, `report` is the full result."""

    report: Result | None = None

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for name in _SUPPORTED + _UNSUPPORTED:
            self.supports[name] = name in _SUPPORTED

    def _declare_options(self) -> None:
        for name, (default, meaning) in _KEYWORDS.items():
            self.options.declare(name, default, desc=meaning)
        self.options.declare("disp", True, types=bool, desc="Whether to print the report.")
        self.options.declare("maxiter", None, check_valid=_refuse_maxiter, desc="Use max_evals.")

    def _setup_driver(self, problem: Any) -> None:
        super()._setup_driver(problem)
        if len(self._objs) > 1 or any(meta["size"] > 1 for meta in self._objs.values()):
            raise RuntimeError(f"{self.msginfo} takes one objective, which is a single number")

    def _get_name(self) -> str:
        return "penaltydfo"

    def get_exit_status(self) -> str:
        return "SUCCESS" if self.report is not None and self.report.success else "FAIL"

    def run(self) -> bool:
        """True if it failed, as OpenMDAO expects."""
        self.result.reset()
        self.iter_count, self.report = 0, None
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        model = _Model(self)
        keywords = {name: self.options[name] for name in _KEYWORDS}
        # The driver has no flag for this, so a changed model goes on without the old values.
        keywords["accept_changes"] = bool(keywords["journal"])
        self.report = self._study().solve(model, **keywords)
        if self.report.reason == "stopped":  # Ctrl-C must not start another run
            model.set_inputs(self.report.design)
        else:
            model.settle_at(self.report.design)
        if self.options["disp"]:
            print(self.report)
        if self.report.reason == "stopped":
            raise KeyboardInterrupt
        return not self.report.success

    def _study(self) -> Study:
        """In the driver's units, but unscaled: the solver finds its own scales."""
        starts = self.get_design_var_values(driver_scaling=False)
        variables = {
            name: {"start": _squeezed(starts[name]), **_limits(meta)}
            for name, meta in self._designvars.items()
        }
        for name in self._designvars_discrete:
            start, lower = variables[name]["start"], np.ceil(variables[name].get("min", -np.inf))
            variables[name] |= {"step": 1, "min": np.maximum(lower, -_FAR_BELOW)}
            if np.any(lower < -_FAR_BELOW):  # that range says nothing about its size
                variables[name]["scale"] = np.maximum(np.abs(start), 1.0)
        limits = {name: _limits(meta) for name, meta in self._cons.items()}
        ((objective, meta),) = self._objs.items()
        is_flipped = meta["total_scaler"] is not None and np.all(meta["total_scaler"] < 0)
        units = {
            name: self._unit(each) for name, each in (self._designvars | self._responses).items()
        }
        return Study(
            variables, minimize=None if is_flipped else objective,
            maximize=objective if is_flipped else None,
            limits={name: sides for name, sides in limits.items() if sides}, units=units,
        )  # fmt: skip

    def _unit(self, meta: dict[str, Any]) -> str:
        outputs = self._problem().model._var_allprocs_abs2meta["output"]
        return str(meta["units"] or outputs.get(meta["source"], {}).get("units") or "")


class _Model:
    """One recorded run of the driver's model for each design."""

    def __init__(self, driver: Driver) -> None:
        self._driver, self._system = driver, driver._problem().model
        self.__name__ = driver._problem()._name
        self._state = self._system._outputs.asarray(copy=True)
        sources = {name: driver._designvars[name]["source"] for name in driver._designvars_discrete}
        values = self._system._discrete_outputs
        self._whole = {n: s for n, s in sources.items() if isinstance(values[s], np.integer)}

    def __call__(self, design: Design) -> dict[str, Any]:
        driver = self._driver
        try:
            self._run(design)
        except AnalysisError as error:
            raise EvaluationFailed(f"AnalysisError: {error}") from None
        outputs = self._system._outputs.asarray(copy=True)
        # Each run starts from the last good one, unless a journal needs runs that repeat exactly.
        if np.isfinite(outputs).all() and not driver.options["journal"]:
            self._state = outputs
        found = driver.get_objective_values(driver_scaling=False)
        found |= driver.get_constraint_values(driver_scaling=False)
        return {name: _squeezed(value) for name, value in found.items()}

    def settle_at(self, design: Design) -> None:
        """This is also the last case that the recorders get."""
        self._run(design)

    def set_inputs(self, design: Design) -> None:
        for name, value in design.items():
            self._driver._set_design_var(name, np.ravel(value))
            if name in self._whole:  # OpenMDAO would leave an array in place of a NumPy integer
                self._system._discrete_outputs[self._whole[name]] = int(value)

    def _run(self, design: Design) -> None:
        driver = self._driver
        self._system._outputs.set_val(self._state)
        self.set_inputs(design)
        with RecordingDebugging(driver._get_name(), driver.iter_count, driver):
            driver.iter_count += 1
            driver._run_solve_nonlinear()


def _refuse_maxiter(name: str, value: Any) -> None:
    if value is not None:
        raise ValueError("penaltydfo counts runs of the model, not iterations: set max_evals")


def _squeezed(value: Any) -> Any:
    flat = np.array(value, float).ravel()
    return float(flat[0]) if flat.size == 1 else flat


def _limits(meta: dict[str, Any]) -> dict[str, Any]:
    if meta.get("equals") is not None:
        return {"equals": _squeezed(meta["equals"])}
    sides = (("min", meta["lower"]), ("max", meta["upper"]))
    return {key: _squeezed(side) for key, side in sides if side is not None}
