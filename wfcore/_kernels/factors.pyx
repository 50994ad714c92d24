# The emissions of calls and of genotype likelihoods, as polynomials in the frequency x.

from libc.stdint cimport int64_t

from wfcore._kernels.lanes cimport Vector


cdef struct Factor:
    # An emission: a + b x for one copy, and (a + b x) (1 − x) + c x² for a genotype.
    double a, b, c
    const int64_t* site


cdef Factor NO_EMISSION = Factor(1, 0, 0, NULL)


cdef struct Series:
    # The observations of one locus in order of time, and how many come before each site.
    Factor* factors
    Py_ssize_t* before
    bint quadratic


cdef inline void set_factor(
    Series series, Py_ssize_t k, const Factor* emission, const int64_t* site
) noexcept nogil:
    cdef Factor* f = &series.factors[k]
    f.a, f.b, f.c, f.site = emission.a, emission.b, emission.c, site


cdef inline Vector emission_at(Factor f, Vector x, bint quadratic) noexcept nogil:
    if quadratic:
        return (f.a + f.b * x) * (1 - x) + f.c * x * x
    return f.a + f.b * x


cdef inline Factor in_powers(Series series, Py_ssize_t k, Py_ssize_t stop) noexcept nogil:
    """One genotype's emission, or two copies', as a + b x + c x². It is 1 from `stop` on."""
    cdef Factor f = series.factors[k] if k < stop else NO_EMISSION
    cdef Factor g = series.factors[k + 1] if k + 1 < stop else NO_EMISSION
    if series.quadratic and k < stop:
        return Factor(f.a, f.b - f.a, f.c - f.b, NULL)
    return Factor(f.a * g.a, f.a * g.b + f.b * g.a, f.b * g.b, NULL)


cdef inline double quadratic_at(Factor f, double x) noexcept nogil:
    return f.a + (f.b + f.c * x) * x
