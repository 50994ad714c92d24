"""Likelihoods, fits and conditioned paths. Each part builds on those before it.

::

    data/          what was observed, and its emission probability
    likelihoods/   the hidden Markov model of an allele's frequency, and the backward pass
    conditioning/  Doob's h-transform, from the same backward pass
    objectives/    from named parameters to log-likelihoods, for each kind of data
    optimizers/    from an objective to estimates and profile intervals

`likelihood`, `conditioned`, `fit` and `fitted` hold the public functions and their result.
"""
