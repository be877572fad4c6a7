"""Does each special rule of the solver pay its way? Switch it off, and compare the totals.

python benchmarks/rules.py watch            # once for each version: where does each rule act?
python benchmarks/rules.py off [RULE ...]   # those jobs again, without the rule
"""

import argparse
import pkgutil
import random
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import totals  # before NumPy, whose threads it limits

# isort: split
import numpy as np
from common import print_table
from rule_table import RULES

_WATCHED = "watched"
_EFFECTS = ("search.search:Search.evaluate", "search.search:Search._refit")


def place_of(target: str) -> tuple[Any, str]:
    """The module or class, and the name in it, of "folder.module:Class.name" in the solver."""
    module, _, path = target.partition(":")
    owner, _, name = path.rpartition(".")
    return pkgutil.resolve_name(f"penaltydfo.solver.{module}:{owner}"), name


@contextmanager
def watching(acted: set[str]) -> Iterator[None]:
    """A function acts if it runs a point, refits, or answers otherwise than its stand-in would.
    A constant is taken to act everywhere.
    """
    effects = [0]

    def counted(original: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **keywords: Any) -> Any:
            effects[0] += 1
            return original(*args, **keywords)

        return call

    def watched(rule: str, original: Callable[..., Any], stand_in: Any) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            before, answer = effects[0], original(*args)
            if rule not in acted and (effects[0] > before or not _same(answer, stand_in(*args))):
                acted.add(rule)
            return answer

        return call

    with ExitStack() as patches:
        for place in map(place_of, _EFFECTS):
            patches.enter_context(patch.object(*place, counted(getattr(*place))))
        for rule, (target, stand_in) in RULES.items():
            if callable(stand_in):
                place = place_of(target)
                patches.enter_context(
                    patch.object(*place, watched(rule, getattr(*place), stand_in))
                )
            else:
                acted.add(rule)
        yield


def _same(one: Any, other: Any) -> bool:
    if type(one) is type(other) is tuple:
        return all(map(_same, one, other))
    is_plain = isinstance(one, np.ndarray | np.generic | float | int)
    return one is other or (is_plain and np.array_equal(one, other))


def watch(job: totals.Job) -> totals.Row:
    acted: set[str] = set()
    with watching(acted):
        return totals.attempt(job) | {"acted": sorted(acted)}


def without(rule: str, job: totals.Job) -> totals.Row:
    target, stand_in = RULES[rule]
    with patch.object(*place_of(target), stand_in):
        return totals.attempt(job)


def judge(rule: str, rows: dict[str, totals.Row], most: int, pool: Any) -> list[object]:
    acts_in = [job for job, row in rows.items() if rule in row["acted"]]
    chosen = random.Random(0).sample(acts_in, min(most, len(acts_in)))
    after = list(pool.map(partial(without, rule), (totals.Job(*job.split()) for job in chosen)))
    figures = totals.differences([rows[job] for job in chosen], after) if chosen else [0]
    return [rule, len(acts_in), *figures]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=("watch", "off"))
    parser.add_argument("rules", nargs="*", help=f"by default all: {', '.join(RULES)}")
    parser.add_argument("--most", type=int, default=120, help="jobs for each rule")
    totals.add_choice_of_jobs(parser)
    args = parser.parse_args()
    if unknown := set(args.rules) - set(RULES):
        parser.error(f"no rule is called {unknown.pop()}")

    jobs = totals.chosen_jobs(args)
    with ProcessPoolExecutor() as pool:
        if args.action == "watch":
            totals.save(_WATCHED, dict(zip(map(str, jobs), pool.map(watch, jobs), strict=True)))
            return
        rows = totals.load(_WATCHED)
        if not rows.keys() >= set(map(str, jobs)):
            parser.error("run `watch` on these jobs first")
        rows = {job: rows[job] for job in map(str, jobs)}
        header = ("without", "acts in", "jobs", *totals.COUNTED, "runs", "ratio")
        print_table(header, (judge(rule, rows, args.most, pool) for rule in args.rules or RULES))


if __name__ == "__main__":
    main()
