"""How `fit` finds its estimates.

parameters  the bounds as a unit cube, and the model at each point of it
search      the fit of one block of loci, with its likelihoods handed to the workers
surface     the grid over the cube, halved wherever some locus is in doubt
estimates   the peak and the intervals, read off that grid
axis        polynomials along one axis
"""
