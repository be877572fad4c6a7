"""A model file's black box, for workers."""

from collections.abc import Callable
from typing import Any

from penaltydfo.problem.black_box import Outputs
from penaltydfo.readers.model_source import ModelSource
from penaltydfo.support.arrays import Array


class ModelBox:
    """It travels as source text, since the model's objects may not pickle."""

    def __init__(self, source: ModelSource, box: Callable[[Array], Outputs] | None = None) -> None:
        self._source, self._box = source, box

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelBox, (self._source,)

    def __call__(self, x: Array) -> Outputs:
        if self._box is None:
            # Imported late, because SciPy is slow to load and a worker may never need it.
            from penaltydfo.evaluation.program.binding import match_names
            from penaltydfo.readers.model_file import problem_of

            self._box = match_names(problem_of(self._source.run()))
        return self._box(x)
