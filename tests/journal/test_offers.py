"""The gap that a stalled report offers can be accepted without a search."""

import json

import numpy as np
import pytest
from helpers import Counted, scatter

from penaltydfo import Study, load_report

BAR = {"w": {"start": 3, "min": 1, "max": 6}, "h": {"start": 4, "min": 1, "max": 6}}
JOBS = {
    "plain": {},
    "sizes": {"variables": BAR | {"w": {"start": 3, "values": [1.5, 2, 3, 4]}}},
    "cases": {"cases": {"load": [0.8, 1.0]}},
    "tolerances": {"variables": BAR | {"h": BAR["h"] | {"tolerance": 0.1}}},
    "front": {"maximize": "stiffness"},
}


def bar(design):
    """Made up. Each design's stress is off by up to 2%."""
    w, h = design["w"], design["h"]
    off = 1 + 0.02 * scatter(np.array([w, h]), 1)[0]
    stress = design.get("load", 1) * 60 / (w * h**2) * off
    return {"mass": w * h + 0.3 * (h / w) ** 2, "stress": stress, "stiffness": w * h**3 * off}


def study(journal, job="plain", **changes):
    stated = {"variables": BAR, "minimize": "mass", "limits": {"stress": {"max": 3}}}
    return Study(**stated | {"gap_tol": "0.1%"} | JOBS[job] | changes, journal=journal)


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.mark.parametrize("job", JOBS)
def test_the_offer_ends_at_once_as_solved(job, journal, no_search):
    stalled = study(journal, job, **{"gap_tol": "2%"} if job == "front" else {}).solve(bar)
    offer = stalled.settings["offer"]
    assert stalled.reason == "stalled"
    assert f"to {offer}." in stalled.advice[0]

    no_search()
    raised = study(journal, job, gap_tol=offer)
    assert raised.ask() == []
    for result in (raised.result, raised.solve(counted := Counted(bar)), load_report(journal)):
        assert result.success and str(result).startswith("Solved")
        assert (result.design, result.gap) == (stalled.design, stalled.gap)
        assert result.gap <= result.gap_limit
        assert [row["design"] for row in result.front] == [row["design"] for row in stalled.front]
        assert result.settings["gap_tol"] == offer and "offer" not in result.settings
    assert len(counted.points) <= 2  # the checks of any resumed solve


def test_any_gap_tol_that_covers_the_gap_will_do(journal, no_search):
    gap = study(journal).solve(bar).gap
    no_search()
    for gap_tol in (2 * gap, "40%", 1.01 * gap):
        result = study(journal).solve(bar, gap_tol=gap_tol)
        assert result.success
        assert f"within gap_tol, {gap_tol:{'s' if gap_tol == '40%' else 'g'}}." in result.message
    assert result.gap_limit == 1.01 * gap


@pytest.mark.parametrize(
    "change", [{"gap_tol": "0.2%"}, {"starts": 2}, {"limits": {"stress": {"max": 2}}}]
)
def test_less_than_the_offer_or_another_change_is_searched(change, journal, no_search):
    offer = study(journal).solve(bar).settings["offer"]
    no_search()
    with pytest.raises(pytest.fail.Exception, match="a search has begun"):
        study(journal, **{"gap_tol": offer} | change).solve(bar)


def test_a_damaged_offer_is_none(journal):
    offer = study(journal).solve(bar).settings["offer"]
    *lines, last = journal.read_text().splitlines()
    (record := json.loads(last))["result"]["offer"] = {"gap": "small"}
    journal.write_text("\n".join([*lines, json.dumps(record), ""]))
    assert study(journal, gap_tol=offer).solve(bar).maxcv == 0
