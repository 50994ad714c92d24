"""Markov chains in continuous time, and migration."""
