"""A tank that must hold more than its sheet metal can enclose. The report names the conflict.

penaltydfo solve examples/infeasible_tank.py
"""

from math import pi

names = ["radius", "height"]  # m
x0 = [1.0, 1.0]
bounds = [(0.1, 5), (0.1, 5)]


def objective(x):
    radius, height = x
    return 4 * pi * radius + height  # metres of weld


def ge(x):
    radius, height = x
    return {"volume": pi * radius**2 * height - 10}


def le(x):
    radius, height = x
    return {"sheet": 2 * pi * radius * (radius + height) - 20, "headroom": height - 4}
