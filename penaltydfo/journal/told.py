"""Runs that are told: which design each one answers, and how coarsely designs get rounded."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from penaltydfo.journal.journal import Journal, key_of
from penaltydfo.journal.lines import Entry
from penaltydfo.problem.answer import Answer
from penaltydfo.problem.variables.variables import Variables
from penaltydfo.support.arrays import Array, has_many_digits

# Of a variable's size. A design that is further off, by rounding or by cut digits, is another one.
_COARSEST, _COARSEST_CUT = 0.05, 0.01
_HALF = 0.5001  # of a digit, with room for a tie
_DIGITS_KEPT = 15  # by a spreadsheet at its best
_REMEMBERED = 6  # answers for each variable


def entries_for(
    runs: Sequence[tuple[Array, Answer]], journal: Journal, variables: Variables
) -> list[Entry]:
    """What is new in these runs. A later answer corrects an earlier one, but no failure does."""
    latest: dict[bytes, tuple[Array, Answer]] = {}
    for x, answer in runs:
        if key_of(x) not in latest or not answer.failure:
            latest[key_of(x)] = x, answer
    owed = {key_of(x): x for x in journal.owed()}
    exact = {key for key in latest if owed.pop(key, None) is not None}
    if exact == latest.keys():
        return [Entry(x, answer) for x, answer in latest.values()]
    known = {key_of(entry.x): entry for entry in journal.entries}
    # An old row answers a new design only for someone who is seen to round, or has nothing new.
    rounds = (
        any(each.asked is not None for each in journal.entries) or latest.keys() <= known.keys()
    )
    may_round, width = (
        rounds and not _keeps_digits(journal.entries),
        variables.upper - variables.lower,
    )
    cuts = any(each.asked is not None and _was_cut(each.x, each.asked) for each in journal.entries)
    size = np.maximum(
        np.abs(variables.x0), np.where(np.isfinite(width), width / 10, variables.x0 == 0)
    )

    found, is_discrete = [], variables.catalogues.mask(len(size))
    for key, (x, answer) in latest.items():
        if key in exact:
            found.append(Entry(x, answer))
            continue
        before = known.get(key)
        # Designs that differ only in digits which were lost are all answered by this one run.
        answered = []
        if owed and (may_round or not before):
            chosen = variables.catalogues.snap(x)  # a neighbouring size is no rounding
            alike = [each for each in owed.values() if (each == chosen)[is_discrete].all()]
            answered = _rounding_to(x, alike, size)
        answered = [design for design in answered if cuts or not (before and _was_cut(x, design))]
        found += [Entry(x, answer, asked=owed.pop(key_of(design))) for design in answered]
        if not (before or answered):
            found.append(Entry(x, answer, is_unasked=True))
        elif before and _corrects(answer, before.answer):
            found.append(before._replace(answer=answer))
    return found


def refuse_lost_columns(
    runs: Sequence[tuple[Array, Answer]], journal: Journal, needed: Sequence[str]
) -> None:
    """An array that has always had one length is not cut short by a table that lacks its end."""
    recorded = [entry.answer.outputs for entry in journal.entries if not entry.failure]
    for outputs in [answer.outputs for _, answer in runs if not answer.failure][:1]:
        for name in outputs.keys() & {*needed}:
            sizes = {np.size(np.asarray(each[name])) for each in recorded if name in each}
            if len(sizes) == 1 and (size := np.size(np.asarray(outputs[name]))) < max(sizes):
                raise ValueError(
                    f"the table has no column {name}[{size}], and the runs so far have "
                    f"{max(sizes)} entries of {name}. If a new mesh has changed that, tell its peak"
                )


def _rounding_to(x: Array, designs: list[Array], size: Array) -> list[Array]:
    last_digit = _last_digit(x)
    size = np.maximum(np.abs(x), size)
    rounded = np.minimum(_HALF * last_digit, _COARSEST * size)
    reach = np.maximum(rounded, np.minimum(last_digit, _COARSEST_CUT * size))
    reach = np.maximum(reach, 10.0 ** (1 - _DIGITS_KEPT) * np.abs(x))
    with np.errstate(over="ignore"):
        near = [d for d in designs if ((np.abs(d - x) < reach) | (d.astype(np.float32) == x)).all()]
    near.sort(key=lambda design: float(np.abs((design - x) / (reach + 1e-300)).max()))
    if not near:
        return []
    lost = _HALF * _power_above(2 * np.abs(near[0] - x))
    return [design for design in near if (np.abs(design - x) <= lost).all()]


def _last_digit(x: Array) -> Array:
    exponents = [Decimal(repr(value)).normalize().as_tuple().exponent for value in x.tolist()]
    return np.where(x == 0, np.inf, 10.0 ** np.array(exponents, float))


def _was_cut(x: Array, design: Array) -> bool:
    """Whether it is further off than rounding, or single precision, would leave it."""
    return bool((np.abs(design - x) > np.maximum(_HALF * _last_digit(x), 1e-7 * np.abs(x))).any())


def _keeps_digits(entries: Sequence[Entry]) -> bool:
    """Whether the latest design with many digits came back as it was asked."""
    for entry in reversed(entries):
        if not entry.is_unasked and has_many_digits(entry.point).any():
            return bool(np.allclose(entry.x, entry.point, rtol=1e-13, atol=0))
    return False


def _corrects(answer: Answer, before: Answer) -> bool:
    if answer.failure or before.failure:
        return not answer.failure
    return any(
        repr(np.asarray(value).tolist()) != repr(np.asarray(before.outputs.get(name)).tolist())
        for name, value in answer.outputs.items()
    )


def _power_above(sizes: Array) -> Array:
    return np.where(sizes > 0, 10.0 ** np.ceil(np.log10(sizes + 1e-300) - 1e-6), 0.0)


class Roundings:
    """The decimal place at which each variable has lately come back rounded."""

    def __init__(self, n: int) -> None:
        self._losses = np.full((_REMEMBERED, n), np.nan)  # the latest first
        self._spacing = np.full(n, np.nan)  # NaN until a value with many digits has come back
        self._relative = 0.0  # to the leading digit, for those variables

    def note(self, asked: Array, run: Array) -> None:
        if not self._relative and np.array_equal(asked, run):
            return
        telling = (run != asked) | has_many_digits(asked)
        self._losses[:, telling] = np.vstack([np.abs(run - asked), self._losses[:-1]])[:, telling]
        worst = np.fmax.reduce(self._losses, axis=0)
        self._spacing = np.where(np.isnan(worst), np.nan, _power_above(2 * worst))
        shares = (self._spacing / _leading(run))[self._spacing > 0]
        self._relative = float(np.sort(shares)[(len(shares) - 1) // 2]) if len(shares) else 0.0

    def spacing(self, x: Array) -> Array:
        if not self._relative:
            return np.zeros(len(x))
        return np.where(
            np.isnan(self._spacing), self._relative * _leading(x) * (x != 0), self._spacing
        )

    def expected(self, x: Array) -> Array:
        if not self._relative:
            return x
        pairs = zip(x.tolist(), np.nan_to_num(self._spacing).tolist(), strict=True)
        return np.array([round(v, -round(np.log10(step))) if step else v for v, step in pairs])


def _leading(x: Array) -> Array:
    return 10.0 ** np.floor(np.log10(np.abs(x) + (x == 0)))
