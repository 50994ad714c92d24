"""The scalar model's transition on a grid. Each file builds on those before it.

nodes       where a law is held
band        banded matrices of chances
memory      those that are kept for reuse
kernel      one short step in closed form, with `bessel` for the boundaries
propagator  any time within one epoch, and the grid that it needs
route       a history of epochs, between the times of a question
density     from values at points to a pdf, a cdf and quantiles
"""
