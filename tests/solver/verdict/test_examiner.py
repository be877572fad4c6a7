"""When the examiner gives up."""

from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

from penaltydfo.solver.verdict import examiner
from penaltydfo.solver.verdict.ending import Ending


@pytest.mark.parametrize(
    ("misses", "stalls"), [([9, 7, 5.5, 4.3, 3.4, 2.7], False), ([9, 8.5, 8], True)]
)
def test_small_gains_add_up_to_progress(monkeypatch, misses, stalls):
    monkeypatch.setattr(examiner.geometry, "radius_above_noise", lambda search: 0.0)
    search = MagicMock(x=np.zeros(2), is_walled_in=lambda: False)
    judge = examiner.Examiner(search, MagicMock(), MagicMock())
    endings = [judge._after_failure(SimpleNamespace(excess=miss)) for miss in misses]
    assert [isinstance(each, Ending) for each in endings] == [False] * len(misses[1:]) + [stalls]
