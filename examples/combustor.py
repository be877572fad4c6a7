"""The lean methane combustor with the least NO, on Cantera (the `cantera` extra).

A stirred flame zone feeds a burn-out duct. A leaner, shorter flame makes less NO, but leaves CO
unburnt and finally blows out.

penaltydfo solve examples/combustor.py --tol 1e-4
"""

import cantera as ct
import numpy as np

from penaltydfo import EvaluationFailed

PRESSURE, INLET = 2 * ct.one_atm, 650.0  # Pa, K
gas = ct.Solution("gri30.yaml")

names = ["equivalence ratio", "flame (ms)", "duct (ms)"]
x0 = [0.6, 3.0, 8.0]
bounds = [(0.4, 0.8), (0.5, 10), (1, 30)]


def burn(ratio, flame_ms, duct_ms):
    """The exit temperature in K, and NO and CO in ppm."""
    gas.TP = INLET, PRESSURE
    gas.set_equivalence_ratio(ratio, "CH4", "O2:1, N2:3.76")
    inlet = ct.Reservoir(gas, clone=True)
    gas.equilibrate("HP")
    flame, exhaust = ct.IdealGasReactor(gas, clone=True), ct.Reservoir(gas, clone=True)
    feed = ct.MassFlowController(inlet, flame, mdot=lambda t: flame.mass / (1e-3 * flame_ms))
    ct.PressureController(flame, exhaust, primary=feed, K=0.01)
    advance(flame, 40 * flame_ms)
    if flame.T < 1200:
        raise EvaluationFailed("the flame blew out")
    duct = ct.IdealGasConstPressureReactor(flame.phase, clone=True)
    advance(duct, duct_ms)
    return duct.T, *(1e6 * duct.phase["NO", "CO"].X)


def advance(reactor, milliseconds):
    network = ct.ReactorNet([reactor])
    network.rtol, network.atol = 1e-11, 1e-18  # the integrator's error is noise to the solver
    network.advance(1e-3 * milliseconds)


def objective(x):
    temperature, no, co = burn(*x)
    return {
        "objective": no,
        "ge": {"exit temperature (K)": temperature - 1750},
        "le": {"log(CO / 20 ppm)": np.log(co / 20), "total time (ms)": x[1] + x[2] - 12},
    }
