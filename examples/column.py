"""The lightest steel tube that carries 200 kN over 3 m without yielding or buckling.

penaltydfo solve examples/column.py
"""

from math import pi

LOAD, LENGTH = 200e3, 3.0  # N, m
MODULUS, YIELD, DENSITY = 210e9, 355e6, 7850.0  # Pa, Pa, kg/m3
SAFETY = 2.0

names = ["diameter", "wall"]  # m
x0 = [0.2, 0.01]
bounds = [(0.05, 0.3), (0.001, 0.02)]


def objective(x):
    """One "simulation" gives the mass in kg and every limit."""
    diameter, wall = x
    bore = diameter - 2 * wall
    area = pi / 4 * (diameter**2 - bore**2)
    inertia = pi / 64 * (diameter**4 - bore**4)
    euler_load = pi**2 * MODULUS * inertia / LENGTH**2
    return {
        "objective": DENSITY * area * LENGTH,
        "le": {
            "stress (MPa)": (LOAD / area - YIELD / SAFETY) / 1e6,
            "diameter/wall": diameter / wall - 50,
        },
        "ge": {"buckling (kN)": (euler_load - 3 * LOAD) / 1e3},
    }
