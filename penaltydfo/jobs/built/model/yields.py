"""The yield that the model foresees, with its interval, and the parts that would narrow that."""

import math
from functools import cached_property

import numpy as np

from penaltydfo.jobs.built.model.doubt import Weighted
from penaltydfo.jobs.built.model.joint import Joint
from penaltydfo.solver.tuning import YIELD_DEVIATIONS
from penaltydfo.support.arrays import TINY, Array

_MOST_PARTS = 60


class Prediction:
    """The model's errors have a part that all parts share, and one that is each part's own."""

    def __init__(self, joint: Joint) -> None:
        self._joint, self._weights = joint, joint.lot.weights
        self._doubts = joint.table_at(joint.x[None], joint.lot.offsets, of_deviations=True)[0]
        self.loss = self.loss_by(joint.table)

    @cached_property
    def telling(self) -> Weighted:
        """The share that fails changes with this sum. Each part counts by its chance to cross."""
        joint = self._joint
        widths = np.hypot(self._doubts, 0.1 * joint.spreads)
        scores = joint.table / widths
        pairs, parts = scores.argmax(axis=1), np.arange(len(scores))
        densities = np.exp(-0.5 * np.minimum(scores[parts, pairs] ** 2, 200)) / widths[parts, pairs]
        at = joint.pairs.among(pairs)._replace(offsets=joint.lot.offsets)
        return Weighted(at, self._weights * densities).thinned(
            self._doubts[parts, pairs] + TINY**0.5, _MOST_PARTS
        )

    @cached_property
    def model_losses(self) -> tuple[float, float]:
        """The least and the most, if the lot were endless."""
        joint, telling, atlas = self._joint, self.telling, self._joint.atlas
        if_all_alike = float(telling.weights @ atlas.deviations(joint.x, telling.at))
        shared = min(
            float(telling.deviations(atlas, joint.x[None])[0]) / (if_all_alike + TINY), 1.0
        )
        own = np.hypot(np.sqrt(1 - shared**2) * self._doubts, atlas.noise[joint.pairs.marks])
        own *= np.random.default_rng(0).standard_normal(own.shape)
        shift = YIELD_DEVIATIONS * shared * self._doubts
        return self.loss_by(joint.table - shift), max(
            self.loss_by(joint.table + shift + own), self.loss
        )

    @property
    def sampling_error(self) -> float:
        return YIELD_DEVIATIONS * self._joint.lot.error((self._joint.table > 0).any(axis=1))

    @property
    def interval(self) -> tuple[float, float]:
        """Of the yield. Where no part of the lot fails, three of them might have."""
        (least, most), unseen = self.model_losses, 3 * float(np.quantile(self._weights, 0.1))
        error = max(self.sampling_error, min(unseen, 0.1 * self._joint.scatter.loss))
        below, above = (math.hypot(each - self.loss, error) for each in (most, least))
        return max(1 - self.loss - below, 0.0), min(1 - self.loss + above, 1.0)

    @property
    def is_met(self) -> bool:
        return self.interval[0] >= self._joint.scatter.wanted

    @property
    def is_coarse(self) -> bool:
        """Whether the lot is more to blame for the interval than the model."""
        return self.sampling_error > (self.model_losses[1] - self.loss) / 2

    def loss_by(self, table: Array) -> float:
        failing, whole = self._weights @ (table > 0).any(axis=1), self._weights.sum()
        return float(failing if failing < 0.5 else failing / whole)
