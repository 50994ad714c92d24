"""From an objective to estimates and profile-likelihood intervals. It knows no kind of data.

::

    bounds         the bounds as a unit cube
    interpolation  polynomials along one axis: values between nodes, peaks and crossings
    estimates      the maximum and the intervals, read off values on a grid
    adaptive_grid  a grid over the cube that all rows share, halved wherever one is in doubt
    search         the fit of an objective, block by block, and of its null hypothesis
"""
