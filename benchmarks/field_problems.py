"""Seeded designs whose limits are on continuous fields, which each run samples on its own mesh.

Unlike the referee's, these hot spots wander, merge and flatten out. A family returns its bounds,
its nominal design, the limits on its fields, and `model(x, mesh)`. That gives the objective, and
each field's values and places; `mesh(count, axes)` gives about so many points of the unit cube.
"""

import zlib

import numpy as np
from scipy.optimize import minimize

DENSE = 8  # times a run's points, along each axis in 1D: the mesh that counts as the truth


def girder(draw, pick):
    """Depths (m) at the knots of a beam over two spans, under two loads. Mass in kg."""
    knots, length, prop, load = pick(4, 5, 6), draw(16, 24), draw(0.45, 0.6), draw(2e4, 4e4)
    fine = np.linspace(0, 1, 801)

    def moments(along):
        """Of the loads, and of a unit force at the prop, on the beam without it."""
        left = np.where(along < prop, along * (prop - prop**2 / 2) - along**2 / 2, 0)
        left += np.where(along < prop, 0, prop**2 / 2 * (1 - along))
        unit = np.minimum(along * (1 - prop), prop * (1 - along))
        return np.array([along * (1 - along) / 2, 1.3 * left]) * load * length**2, unit

    def model(x, mesh):
        def depth(along):
            return np.interp(along, np.linspace(0, 1, knots), x)

        free, unit = moments(fine)
        reactions = free @ (unit / depth(fine) ** 3) / (unit @ (unit / depth(fine) ** 3))
        along = np.sort(np.append(mesh(60, 1), prop))
        free, unit = moments(along)
        stress = np.abs(free - np.outer(reactions, unit)) / (0.2 * depth(along) ** 2 / 6)
        return 100 * length * depth(fine).mean(), [(stress.ravel(), np.tile(along * length, 2))]

    return [0.15] * knots, [2.0] * knots, [1.1] * knots, [2.4e7], model


def mast(draw, pick):
    """Diameters (m) at the knots of a mast in the wind, which ends up evenly stressed."""
    knots, tall, push, wind = pick(3, 5, 7), draw(15, 25), draw(1e4, 3e4), draw(500, 2000)

    def model(x, mesh):
        along = np.sort(mesh(50, 1).ravel())
        arm, diameter = tall * (1 - along), np.interp(along, np.linspace(0, 1, knots), x)
        stress = (push * (arm + 1) + wind * arm**2 / 2) / (np.pi * diameter**3 / 200)
        return 490 * tall * np.trapezoid(x**2) / (knots - 1), [(stress, along * tall)]

    return [0.1] * knots, [1.5] * knots, [0.8] * knots, [draw(1.4e8, 2.2e8)], model


def sweep(draw, pick):
    """Coils and capacitors of a ladder with an even ripple, on an adaptive sweep. Losses in dB."""
    n, stop, quality = pick(3, 5, 7), draw(1.5, 1.9), draw(150, 300)

    def loss(x, omega):
        volts, amps = np.ones_like(omega, complex), np.ones_like(omega, complex)
        for index, value in enumerate(x):
            if index % 2:
                amps = amps + volts * value * 1j * omega
            else:
                volts = volts + amps * value * (1j * omega + 1 / quality)
        return 20 * np.log10(np.abs(volts + amps) / 2)

    def model(x, mesh):
        omega = np.sort(mesh(120, 1).ravel())
        return 80 - loss(x, np.array([stop]))[0], [(loss(x, omega), omega)]

    return [0.3] * n, [4.0] * n, [1.3] * n, [draw(0.5, 1.0)], model


def transient(draw, pick):
    """Gain and two times (s) of a PID on four lags, on changing time steps. A load's error."""
    lags = np.array([1, draw(0.3, 0.6), draw(0.1, 0.25), draw(0.03, 0.08)])
    plant, fine = np.poly(-1 / lags) * lags.prod(), np.linspace(0, 12, 400)

    def model(x, mesh):
        gain, ti, td = x
        top = gain * np.array([1.1 * ti * td, ti + 0.1 * td, 1])
        bottom = np.array([0.1 * ti * td, ti, 0])
        poles = np.roots(loop := np.convolve(plant, bottom) + np.append(np.zeros(4), top))

        def response(part, times):
            weights = np.polyval(part, poles) / (poles * np.polyval(np.polyder(loop), poles))
            return (np.exp(np.outer(times, poles)) @ weights).real

        early, late = 12 * np.sort(mesh(150, 1).ravel()), 2.5 + 9 * np.sort(mesh(80, 1).ravel())
        fields = [(1 + response(top, early), early), (np.abs(response(top, late)), late)]
        return 100 * np.mean(response(bottom, fine) ** 2), fields

    limits = [draw(1.08, 1.2), draw(0.02, 0.05)]
    return [0.3, 0.4, 0.05], [8, 4, 1], [1.5, 1.6, 0.3], limits, model


def board(draw, pick):
    """The width of a board, and the spreaders (mm) under its chips, in the plane. Cost."""
    chips = pick(3, 4, 5)
    watts = np.array([draw(3, 8) for _ in range(chips)])
    spots = np.array([[(i + draw(0.3, 0.7)) / chips, draw(0.2, 0.8)] for i in range(chips)])

    def model(x, mesh):
        size = np.array([x[0], 60.0])
        places = mesh(1500, 2) * size
        squares = ((places[:, None] - spots * size) ** 2).sum(axis=2)
        rise = 90 * watts / np.sqrt(squares + x[1:] ** 2) * np.exp(-np.sqrt(squares + 100) / 70)
        return 6 * x[0] + x[1:] @ x[1:], [(rise.sum(axis=1), places)]

    return [40] + [5] * chips, [200] + [30] * chips, [120] + [15] * chips, [draw(50, 70)], model


FAMILIES = {each.__name__: each for each in (girder, mast, sweep, transient, board)}


class FieldDesign:
    def __init__(self, family, seed):
        self._key = [zlib.crc32(family.encode()), seed]
        rng = np.random.default_rng(self._key)
        *box, limits, self._model = FAMILIES[family](rng.uniform, lambda *a: a[seed % len(a)])
        self.lower, self.upper, nominal = (np.array(each, float) for each in box)
        room = np.minimum(nominal - self.lower, self.upper - nominal)
        self.x0, self.limits = nominal + rng.uniform(-0.4, 0.4, len(room)) * room, limits

    def printed(self, x):
        """On a mesh of its own, with six digits."""
        rng = np.random.default_rng([*self._key, zlib.crc32(np.asarray(x, float).tobytes())])

        def mesh(count, axes):
            side = round(count ** (1 / axes) * rng.uniform(0.9, 1.1))
            points = _lattice(side, axes)
            return points + rng.uniform(-0.3, 0.3, points.shape) / side * (points % 1 > 0)

        f, fields = self._model(x, mesh)
        return f, [(np.array([float(f"{v:.6g}") for v in each]), at) for each, at in fields]

    def true(self, x):
        """The objective, and how far each point of a dense mesh lies over its limit."""

        def mesh(count, axes):
            return _lattice(round((count * DENSE) ** (1 / axes)), axes)

        f, fields = self._model(x, mesh)
        pairs = zip(fields, self.limits, strict=True)
        return f, np.concatenate([values / limit - 1 for (values, _), limit in pairs])

    def polish(self, x, reach=np.inf):
        """The least true objective within `reach` of x, or None."""
        low, high = np.maximum(self.lower, x - reach), np.minimum(self.upper, x + reach)
        span, size, best = self.upper - self.lower, abs(self.true(x)[0]), x
        watched = np.zeros(len(self.true(x)[1]), bool)

        def room(u):
            return -self.true(x + span * u)[1][watched]

        for _ in range(8):
            watched |= self.true(best)[1] > self.true(best)[1].max() - 0.03
            end = minimize(
                lambda u: 0.1 * self.true(x + span * u)[0] / size, (best - x) / span,
                method="SLSQP", bounds=np.c_[(low - x) / span, (high - x) / span],
                constraints={"type": "ineq", "fun": room},
                options={"maxiter": 200, "ftol": 1e-10},
            )  # fmt: skip
            if self.true(best := np.clip(x + span * end.x, low, high))[1].max() < 1e-5:
                return self.true(best)[0]
        return None


def _lattice(side, axes):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * axes), axis=-1).reshape(-1, axes)
