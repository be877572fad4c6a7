"""The model file that `penaltydfo init` writes."""

MODEL = '''"""The can that holds 330 cm3 with the least metal. Replace it with your own problem.

Solve it with: penaltydfo solve <this file>
"""

from math import pi

names = ["radius", "height"]  # optional
x0 = [3.0, 10.0]  # the start, which need not be feasible
bounds = [(1, 10), (1, 30)]  # optional; None means no bound


def objective(x):
    """The number to minimise."""
    radius, height = x
    return 2 * pi * radius * (radius + height)


def eq(x):
    """Optional: values that must be = 0."""
    radius, height = x
    return {"volume": pi * radius**2 * height - 330}


def le(x):
    """Optional: values that must be <= 0. Define ge for values that must be >= 0."""
    radius, height = x
    return {"grip": 2 * radius - 6.6}


# If one simulation yields everything, delete eq and le, and let objective return
#     {"objective": ..., "eq": ..., "le": ..., "ge": ...}
'''
