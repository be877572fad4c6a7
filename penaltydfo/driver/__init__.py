"""A whole solve, from a problem and its journal to a result; by hand, it pauses for its runs."""
