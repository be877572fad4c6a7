"""The discrete subproblem: the best choice on the models, with the other variables adjusted."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from penaltydfo.problem.variables.catalogue import Catalogues
from penaltydfo.solver.iteration.step import StepProblem
from penaltydfo.solver.merit.penalty_function import PenaltyFunction
from penaltydfo.solver.models.polynomials import Modelled
from penaltydfo.solver.models.sliced import SlicedModels
from penaltydfo.solver.subproblems import integer_program
from penaltydfo.solver.subproblems.data import Region
from penaltydfo.solver.subproblems.linear_program import LinearSolver
from penaltydfo.solver.subproblems.outer import polyhedral_norm
from penaltydfo.support.arrays import Array, Mask

Key = tuple[float, ...]  # the values of the discrete variables

_ROUNDS = 3
_MOST_OPTIONS, _WIDEST = 120, 4  # in all; and places to either side of a value
_KEPT = 1e4  # times its usual price, for a limit that no run may break


class Choice(NamedTuple):
    key: Key
    move: Array
    outputs: Array  # their models at its end
    decrease: float  # of the model of Φ


class Footing(NamedTuple):
    """Where the choice is made."""

    x: Array
    scale: Array
    catalogues: Catalogues
    models: Modelled
    multipliers: Array
    # The nearest move that keeps to the limits that no run may break, and whether it does.
    kept: Callable[[Array], tuple[Array, bool]] = lambda move: (move, True)


class ChoiceProblem:
    def __init__(
        self, at: Footing, charges: integer_program.Charges, region: Region,
        is_kept: Mask | bool = False,
    ) -> None:  # fmt: skip
        self._at, self._lp, self._models, self._region = at, LinearSolver(), at.models, region
        self._catalogues, self._is_discrete = at.catalogues, at.catalogues.mask(len(at.x))
        norm, equality = "linf" if charges.is_largest else "l1", charges.equality
        self._outer = polyhedral_norm(norm, charges.weights, equality)
        self._charges = charges._replace(weights=charges.weights * np.where(is_kept, _KEPT, 1.0))
        self._firm = polyhedral_norm(norm, self._charges.weights, equality)

    @classmethod
    def of(cls, penalty: PenaltyFunction, firmness: float, region: Region) -> "ChoiceProblem":
        """`firmness` multiplies σ: on a grid, exactness takes more than the multipliers."""
        search, task = penalty.search, penalty.search.task
        weights, is_kept = firmness * penalty.sigma * penalty.weights, 0 * penalty.weights > 0
        if known := task.known:
            is_kept[known.outputs[known.is_kept] - 1] = True

        def kept(move: Array) -> tuple[Array, bool]:
            if not search.unrelaxable:
                return move, True
            move = search.step_to(search.point(move))
            return move, search.unrelaxable.hold_at(search.point(move))

        at = Footing(
            search.x, search.scale, task.catalogues, search.models, search.multipliers, kept
        )
        charges = integer_program.Charges(weights, task.equality, penalty.norm == "linf")
        return cls(at, charges, region, is_kept)

    def value(self, values: Array) -> float:
        return float(values[0] + self._outer.value(values[1:]))

    def adjusted(self, key: Key, guess: Array | float = 0.0) -> Choice:
        """With the continuous variables at their best for this choice, from a guess at that."""
        at, is_discrete = self._at, self._is_discrete
        move = self._region.clip(guess + 0 * at.x)
        move[is_discrete] = (np.array(key) - at.x[is_discrete]) / at.scale[is_discrete]
        if not is_discrete.all():
            sliced = SlicedModels(self._models, move, ~is_discrete)
            problem = StepProblem(sliced, self._firm, self._lp, at.multipliers)
            move = sliced.whole(problem.solve(self._room(move), warm=False).move)
        move, is_allowed = at.kept(move)
        outputs = self._models.values + self._models.change(move[None])[0]
        decrease = self.value(self._models.values) - self.value(outputs)
        return Choice(key, move, outputs, decrease if is_allowed else -np.inf)

    def best_change(self, relaxed: Array, barred: frozenset[Key]) -> Choice | None:
        """Of another choice than the search's. HiGHS sees the models along the axes through one
        point, which is first the relaxed step's end, and then the best choice so far.
        """
        found: dict[Key, Choice] = {}
        barred, through = barred | {self.key_of(0 * relaxed)}, relaxed
        if (rounded := self.key_of(relaxed)) not in barred:
            found[rounded] = self.adjusted(rounded, relaxed)
        for _ in range(_ROUNDS):
            key, expected = self._proposal(through, barred | found.keys())
            if key is None:
                break
            leader = max((each.decrease for each in found.values()), default=-np.inf)
            found[key] = self.adjusted(key, through)
            best = max(found.values(), key=lambda each: each.decrease)
            is_foreseen = abs(expected - found[key].decrease) <= 0.1 * abs(expected)
            if is_foreseen and (expected <= leader or best.key == key):
                break
            through = best.move
        return max(found.values(), key=lambda each: each.decrease, default=None)

    def key_of(self, move: Array) -> Key:
        x = self._catalogues.snap(self._at.x + self._at.scale * move)
        return tuple(x[self._is_discrete].tolist())

    def _proposal(self, through: Array, barred: frozenset[Key]) -> tuple[Key | None, float]:
        """With the decrease that HiGHS's sum of changes gives it."""
        at, is_continuous = self._at, ~self._is_discrete
        options = list(self._options(through))
        variables, indices, values = map(np.array, zip(*options, strict=True))
        steps = np.tile(through, (len(options) + 1, 1))
        steps[np.arange(len(options)), indices] = (values - at.x[indices]) / at.scale[indices]
        changes = self._models.change(steps)
        menu = integer_program.Menu(
            self._models.values + changes[-1], changes[:-1] - changes[-1], variables,
            self._models.gradients_at(through)[:, is_continuous],
            self._room(through) if is_continuous.any() else None,
        )  # fmt: skip
        place = {(variable, value): i for i, (variable, _, value) in enumerate(options)}
        sets = ([place.get(each, -1) for each in enumerate(key)] for key in sorted(barred))
        chosen = integer_program.choose(
            menu, self._charges, [np.array(s) for s in sets if -1 not in s]
        )
        if chosen is None:
            return None, 0.0
        outputs = menu.values + menu.changes[chosen].sum(axis=0)
        return tuple(values[chosen].tolist()), self.value(self._models.values) - self.value(outputs)

    def _options(self, through: Array) -> Iterator[tuple[int, int, float]]:
        """Each discrete variable's count, its place in x, and a value within the region."""
        at, region = self._at, self._region
        places = int(np.clip(_MOST_OPTIONS // (2 * len(self._catalogues)), 1, _WIDEST))
        for variable, (i, catalogue) in enumerate(self._catalogues.items()):
            x, scale = float(at.x[i]), float(at.scale[i])
            for value in sorted({x, *catalogue.around(x + scale * through[i], places)}):
                if region.lower[i] - 1e-9 <= (value - x) / scale <= region.upper[i] + 1e-9:
                    yield variable, i, value

    def _room(self, move: Array) -> Region:
        region, is_continuous = self._region.seen_from(move), ~self._is_discrete
        return Region(
            np.minimum(region.lower[is_continuous], 0), np.maximum(region.upper[is_continuous], 0)
        )
