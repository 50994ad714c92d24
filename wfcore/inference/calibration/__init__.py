"""From likelihood-ratio statistics to p-values and q-values.

::

    chi_squared       the asymptotic null distribution, inflation and genomic control
    false_discovery   q-values
    simulated_null    the null distribution from simulated loci (a parametric bootstrap)

All take plain arrays with a value for each locus, so that a scan may be fitted in blocks. NaN marks
a locus that has no test: it counts for nothing, and stays NaN.
"""
