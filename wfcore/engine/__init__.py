"""Runs: their arguments, their time grid, and blocks of paths on threads or an executor."""
