"""Convergence studies, the paper's experiments, and plots."""
