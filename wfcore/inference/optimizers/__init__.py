"""From an objective to estimates and profile-likelihood intervals. It knows no kind of data.

::

    bounds         the bounds as a unit cube
    interpolation  polynomials along one axis: values between nodes, peaks and crossings
    estimates      the maximum and the intervals, read off values on a grid
    adaptive_grid  a grid over the cube that all rows share, halved wherever one is in doubt
    far_nodes      a special case for speed: in a scan, the nodes near the bounds are predicted
    differences    the gradient and the information at a point, by finite differences
    ascent         the climb from a point to a local maximum, by SciPy's optimisers
    profiles       the profile's path from a peak to the ends of an interval
    local_search   one row's climbs from several starts, and its intervals
    search         the choice of the grid or the local search, and the fit of a null hypothesis
"""
