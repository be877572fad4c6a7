"""A stored verdict under another `gap_tol`. One that covers its validated gap needs no run."""

from typing import Any

from penaltydfo.jobs.verdict import GapOffer
from penaltydfo.journal.lines import Stored
from penaltydfo.journal.solved import is_solved_alike
from penaltydfo.problem.settings import share_of
from penaltydfo.report.content import wording


def with_offer(stored: Stored, offer: GapOffer, solved: dict[str, Any]) -> Stored:
    """`solved` has the fields of its report that differ once the offer is accepted."""
    terms = {"gap": offer.gap, "whole": offer.whole, "solved": solved}
    return stored._replace(kept=stored.kept | {"offer": terms})


def accepted(stored: Stored, how: dict[str, Any]) -> Stored | None:
    """As if it had been solved with the `gap_tol` of `how`, if it is then a success."""
    try:
        gap_tol, offer = how["settings"]["gap_tol"], stored.kept["offer"]
        report = stored.kept["report"] | offer["solved"]
        is_share = isinstance(gap_tol, str)
        limit = share_of(gap_tol) * offer["whole"] if is_share else gap_tol
        if limit < offer["gap"] or (report["front"] and not is_share):
            return None
        old = report["settings"]["gap_tol"]
        report |= {
            "gap_limit": None if report["gap"] is None else limit,
            "message": wording.with_another_gap_tol(report["message"], old, gap_tol),
            "settings": report["settings"] | {"gap_tol": gap_tol},
        }
        settings = stored.how["settings"] | {"gap_tol": gap_tol}
    except (KeyError, TypeError, AttributeError):  # no gap_tol, or no offer
        return None
    if not is_solved_alike(stored._replace(how=stored.how | {"settings": settings}), how):
        return None
    kept = stored.kept | {"report": report, "offer": offer | {"solved": {}}}
    return stored._replace(how=how, kept=kept)
