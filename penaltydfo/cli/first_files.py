"""The files that `penaltydfo init` writes."""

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

STUDY = """# The can that holds 330 cm3 with the least metal. Replace it with your own study.

minimize = "area"  # or maximize
gap_tol = "0.5%"  # good enough: stop once no more than this is left to gain

[variables]
radius = {start = 3, min = 1, max = 10, unit = "cm"}
height = {min = 1, max = 30, unit = "cm"}  # starts in the middle

[limits]  # on outputs, with min, max or equals
volume = {min = 330, unit = "cm3"}
width = {max = 6.6, unit = "cm"}

[units]
area = "cm2"

# Without this table, make the runs by hand, with `penaltydfo ask` and `penaltydfo tell`.
[simulation]
function = {function}
# Or a program that prints lines such as "area = 264.4":
# command = ["./sim.sh", "deck.inp"]
# template = "deck.inp"  # its input, with {{radius}} and {{height:10.4E}} in it
"""

SIMULATION = '''"""A study's simulation: a design goes in by name, and outputs come back by name."""

from math import pi


def simulate(design):
    radius, height = design["radius"], design["height"]
    return {
        "area": 2 * pi * radius * (radius + height),
        "volume": pi * radius**2 * height,
        "width": 2 * radius,
    }
'''
