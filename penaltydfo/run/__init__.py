"""One search: how it sees the problem, gets its runs, and is watched."""
