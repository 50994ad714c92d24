"""Conditioned paths, by Doob's h-transform of the Markov chain on a grid.

Let h(y) be the probability of the condition, given the frequency y now. A conditioned path steps
from x to y with a probability proportional to P(x, y) h(y), where P is the transition matrix. One
backward pass gives h at all times, so a rare condition costs no more than a common one. Given
observations, this is backward filtering, forward sampling.

::

    cells               the interval of frequencies that each node stands for
    conditions          a final frequency, hitting a boundary, or observations
    reversed_selection  for a boundary that selection strongly opposes
    grids               the nodes at each time, and the transition matrices between them
    h_transform         h at each time, by the backward pass
    sampling            the paths, drawn forwards
"""
