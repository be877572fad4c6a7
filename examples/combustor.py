"""A methane combustor on Cantera (the `cantera` extra), for combustor.toml.

A stirred flame zone feeds a burn-out duct.
"""

import cantera as ct

from penaltydfo import EvaluationFailed

PRESSURE, INLET = 2 * ct.one_atm, 650.0  # Pa, K
gas = ct.Solution("gri30.yaml")


def simulate(design):
    ratio, flame_ms, duct_ms = design["ratio"], design["flame"], design["duct"]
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
    no, co = 1e6 * duct.phase["NO", "CO"].X
    return {"NO": no, "CO": co, "temperature": duct.T, "time": flame_ms + duct_ms}


def advance(reactor, milliseconds):
    network = ct.ReactorNet([reactor])
    network.rtol, network.atol = 1e-11, 1e-18  # the integrator's error is noise to the solver
    network.advance(1e-3 * milliseconds)
