import numpy as np
import pytest
from parts import search_at

from penaltydfo.solver.roughness import scatter


@pytest.mark.parametrize(("n", "is_believed"), [(3, True), (30, False)])
def test_inferred_scatter_is_believed_only_with_few_variables(monkeypatch, n, is_believed):
    search = search_at(lambda x: [x @ x], np.ones(n), -9, 9)
    monkeypatch.setattr(scatter, "unexplained", lambda view: np.full(1, 1e-3))
    scatter.learn(search, wanted=1.0)
    assert bool(search.noise.scatter.any()) is is_believed
