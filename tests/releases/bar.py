"""A made-up cantilever, which the studies of every release here simulate."""


def simulate(design):
    b, h, load = design["b"], design["h"], design.get("load", 1.0)
    stiffness = design.get("metal.E", 210) / 210
    return {
        "area": b * h * design.get("metal.density", 1.0),
        "stress": float(f"{3e6 * load / (b * h**2):.6g}"),
        "sag": float(f"{4e6 * load / (stiffness * b * h**3):.6g}"),
    }
