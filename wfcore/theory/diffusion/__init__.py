"""The law of the scalar diffusion, its hitting times and its transition matrix.

parameters, epochs        the drift and its flows; constant parameters, and histories of them
law                       the law of x(t), by one of the methods of the next three lines
mixture, lineages         without selection, a mixture of Beta laws (and `moments`, its moments)
grid/                     for any parameters, the transition matrix on a grid
wright, stationary        the stationary law, and the same as a SciPy distribution
hitting, green, scale     hitting times and the probability of fixation
largest_rate, reachable   the rate that sets the default step, and where paths can be
growth                    the size of a population that grows within an epoch

Throughout, x is a frequency, z = logit x its log odds, and u = 2 arcsin √x its angle. The boundary
exponents are a = 2 k1/k3² and b = 2 (k2 − k1)/k3². "Drift" is the coefficient of dt, and genetic
drift is the "noise", k3².
"""
