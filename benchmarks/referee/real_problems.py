"""Black boxes built on other people's simulators and test suites; see the `benchmark` extra.

Each returns (objective, eq, le). A point at which the simulator fails gives NaN.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Real(NamedTuple):
    outputs: Callable[[Any], tuple[Any, Any, Any]]
    x0: Any
    lower: Any
    upper: Any
    difference_step: float = 1e-8  # what SLSQP is given, as a share of the bounds' width


def coco(function: int, n: int, instance: int) -> Real:
    """COCO's bbob-constrained suite, by Dufossé, Atamna, Hansen and others."""
    import cocoex

    choice = f"dimensions:{n} function_indices:{function} instance_indices:{instance}"
    suite = cocoex.Suite("bbob-constrained", "", choice)
    p = suite[0]

    def outputs(x, suite=suite):  # the problem lives only as long as its suite
        return p(x), [], p.constraint(x)

    return Real(outputs, p.initial_solution, p.lower_bounds, p.upper_bounds)


def sellar() -> Real:
    """Two coupled disciplines, converged by OpenMDAO's Gauss-Seidel iteration."""
    import openmdao.api as om
    from openmdao.test_suite.components.sellar_feature import SellarMDA

    model = om.Problem(SellarMDA(), reports=False).setup()
    model.set_solver_print(-1)

    def outputs(x):
        model["z"], model["x"], model["y1"], model["y2"] = x[:2], x[2], 1.0, 1.0
        model.run_model()
        return model["obj"][0], [], [model["con1"][0], model["con2"][0]]

    return Real(outputs, [5, 2, 1], [-10, 0, 0], 10)


def beam() -> Real:
    """OpenMDAO's cantilever of least compliance, from its own start and bounds."""
    import openmdao.api as om
    from openmdao.test_suite.test_examples.beam_optimization.beam_group import BeamGroup

    group = BeamGroup(E=1.0, L=1.0, b=0.1, volume=0.01, num_elements=8)
    model = om.Problem(group, reports=False).setup()

    def outputs(x):
        model["h"] = x
        model.run_model()
        volume = model["volume_comp.volume"][0]
        return model["compliance_comp.compliance"][0], [100 * volume - 1], []

    return Real(outputs, np.ones(8), 0.01, 10)


def airfoil() -> Real:
    """The least drag, in counts, at a given lift, on NeuralFoil."""
    import aerosandbox
    import neuralfoil

    start = aerosandbox.KulfanAirfoil("naca2412")
    stations, thinnest = np.array([0.05, 0.33, 0.6, 0.9]), np.array([0.04, 0.12, 0.06, 0.014])

    def outputs(x):
        shape = {"upper_weights": x[:8], "lower_weights": x[8:16],
                 "leading_edge_weight": x[16], "TE_thickness": 0.0}  # fmt: skip
        aero = neuralfoil.get_aero_from_kulfan_parameters(shape, x[17], 1e6, model_size="large")
        thickness = aerosandbox.KulfanAirfoil(**shape).local_thickness(x_over_c=stations)
        limits = np.r_[-0.1 - aero["CM"], 0.9 - aero["analysis_confidence"], thinnest - thickness]
        return 1e4 * aero["CD"][0], aero["CL"] - 0.8, limits

    x0 = np.r_[start.upper_weights, start.lower_weights, start.leading_edge_weight, 4]
    lower, upper = np.repeat([[-0.1, -0.5, -1, -2], [0.6, 0.3, 1, 10]], [8, 8, 1, 1], axis=1)
    return Real(outputs, x0, lower, upper)


def _pid(settling: bool) -> Real:
    import control

    s = control.tf("s")
    plant = control.tf(*control.pade(0.5, 3)) / ((s + 1) * (2 * s + 1) * (0.5 * s + 1))
    times, frequencies = np.linspace(0, 30, 301), 1j * np.logspace(-2, 1.5, 120)

    def outputs(x):
        loop = control.tf([x[2] + 0.1 * x[0], x[0] + 0.1 * x[1], x[1]], [0.1, 1, 0]) * plant
        closed = control.feedback(loop)
        if closed.poles().real.max() >= 0:
            return np.nan, [], [np.nan] * 2
        error = control.step_response(closed, times).outputs - 1
        cost = times[abs(error) > 0.02][-1] if settling else 0.1 * abs(error).sum()
        peak = np.max(1 / abs(1 + loop(frequencies)))
        return cost, [], [100 * max(error.max(), 0) - 5, peak - 1.6]

    return Real(outputs, [0.5, 0.2, 0.2], [0, 0.01, 0], [5, 3, 5], 1e-2 if settling else 1e-8)


def pid() -> Real:
    """PID gains on python-control, for the least absolute error: kinks."""
    return _pid(settling=False)


def settling() -> Real:
    """The same for the shortest settling time, read off a time grid: steps and jumps."""
    return _pid(settling=True)


def rankine() -> Real:
    """An organic Rankine cycle on CoolProp, whose pinch is a minimum along the evaporator."""
    import CoolProp as cp

    fluid = cp.AbstractState("HEOS", "R245fa")

    def state(given, first, second):
        fluid.update(given, first, second)
        return fluid.T(), fluid.p(), fluid.hmass(), fluid.smass()

    def cycle(pressure, superheat, cold, flow):
        _, low, h1, s1 = state(cp.QT_INPUTS, 0, cold)
        h2 = h1 + (state(cp.PSmass_INPUTS, pressure, s1)[2] - h1) / 0.7
        hot = state(cp.PQ_INPUTS, pressure, 1)[0] + superheat
        _, _, h3, s3 = state(cp.PT_INPUTS, pressure, hot)
        h4 = h3 - 0.8 * (h3 - state(cp.PSmass_INPUTS, low, s3)[2])
        pinch = min(423.15 - flow * (h3 - h) / 42000 - state(cp.HmassP_INPUTS, h, pressure)[0]
                    for h in np.linspace(h2, h3, 20))  # fmt: skip
        approach = cold - 288.15 - flow * (state(cp.QT_INPUTS, 1, cold)[2] - h1) / (60 * 4180)
        return -flow * (h3 - h4 - h2 + h1), [], [10 - pinch, 5 - approach]

    def outputs(x):
        try:
            return cycle(*x)
        except ValueError:
            return np.nan, [], [np.nan] * 2

    return Real(outputs, [1e6, 10, 315, 5], [4e5, 1, 295, 1], [4e6, 40, 330, 25], 1e-6)


def batch() -> Real:
    """A batch reactor's temperatures, through solve_ivp at its default tolerances."""
    from scipy.integrate import solve_ivp

    def outputs(x):
        def rates(t, y):
            heat = np.interp(t, np.linspace(0, 1, 6), x)
            first = 4000 * np.exp(-2500 / heat) * y[0] ** 2
            return [-first, first - 620000 * np.exp(-5000 / heat) * y[1]]

        y = solve_ivp(rates, (0, 1), [1, 0]).y[:, -1]
        return -y[1], [], [0.93 - y.sum()]

    return Real(outputs, np.full(6, 340), 298, 398, 1e-4)


def build(name: str) -> Real:
    """`name` is one of the functions above, or coco:FUNCTION:SIZE:INSTANCE."""
    kind, *numbers = name.split(":")
    return globals()[kind](*map(int, numbers))
