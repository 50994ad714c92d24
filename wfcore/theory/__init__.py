"""Closed forms and numerical laws, as functions of arrays. Nothing here imports a model.

diffusion/   the scalar Wright-Fisher diffusion: its law, hitting times and transition matrix
markov/      Markov chains in continuous time, and migration
"""
