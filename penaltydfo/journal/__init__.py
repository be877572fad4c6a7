"""The record of paid runs: its lines, its header, its lock, and runs that are told."""
