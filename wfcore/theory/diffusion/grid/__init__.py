"""The transition matrix of the scalar diffusion, on a grid of frequencies.

Entry (i, j) is the transition density from node i to node j, times the quadrature weight of node j.
So the Chapman-Kolmogorov integral is a matrix product, and a long time is a product of short steps
whose density has a closed form. No term is negative, so the far tails keep their leading digits.

Each module builds on those before it:

nodes         the grid: a Gauss-Lobatto rule, almost uniform in the angle 2 arcsin √x
banded        the storage of a transition matrix, and its products
cache         the matrices that are held for reuse
bessel        the factor by which a boundary changes a Gaussian density
short_step    the matrix of one short step, by Strang splitting
propagator    the matrix of any time within one epoch, and the grids that it needs
merging       a few periods in place of the many through which a size changes
transitions   the matrices between given times, through a history of epochs
density       a pdf, a cdf and quantiles from the density at given points

A grid must resolve the narrowest function that it integrates. A function's narrowness is measured
by its *inverse variance*: that of a Gaussian in the angle which is as narrow. Inverse variances add
when functions are multiplied, and the binomial probability of a sample of n has about n.
"""
