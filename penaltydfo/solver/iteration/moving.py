"""Carrying out a move that another part has asked for."""

from penaltydfo.solver.scales import scaling
from penaltydfo.solver.search.move import Move
from penaltydfo.solver.search.search import Search


def make(search: Search, move: Move) -> None:
    if move.resamples:
        scaling.resample(search, move.to or search.here, move.restart or search.radius)
    elif move.to:
        search.move_to(move.to)
    if move.keeps is not None:
        search.start_afresh(move.keeps)
    if move.restart is not None:
        search.trust_region.restart_at(move.restart)
    search.trust_region.reopen_to(move.reopen)
