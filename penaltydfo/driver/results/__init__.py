"""The parts of a Result, one subject to a module."""
