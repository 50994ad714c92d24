"""The transition law of the neutral diffusion, as Griffiths's mixture of Beta laws.

M lineages of the coalescent survive, L ~ Binomial(M, x0) of them carry the allele, and
x ~ Beta(a + L, b + M − L). A zero parameter puts all the mass on that boundary. See Jenkins and
Spanò, arXiv:1506.06998. The law of M needs k3² t ≥ `lineages.MIN_COALESCENT_TIME`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.epochs import Epoch
from wfcore.theory.diffusion.lineages import lineage_law

_MAX_TERMS = 2**20  # points times components in memory at once
_MIN_WEIGHT = 1e-18  # of a component that is summed
_TAIL_SDS, _TAIL_COUNTS = 9, 25  # L is summed this many sd, and so many more counts, from its mean
_TERMS_PER_SD = 4  # enough to sum a smooth bell to rounding
_TINY_X = 1e-150  # below this SciPy's Beta density may overflow on the way


def cdf(x: Floats, epoch: Epoch, x0: float, t: float) -> Floats:
    """P(x(t) ≤ x), from x(0) = x0."""
    from scipy.special import betainc

    weight, p, q = _components(epoch, x0, t)
    continuous = _sum_components(
        lambda p, q, x, w: betainc(p, q, x) @ w, np.clip(x, 0, 1), weight, p, q
    )
    total = np.minimum(weight[p == 0].sum() + continuous, 1)
    return np.select([x < 0, x >= 1], [0.0, 1.0], total)


def pdf(x: Floats, epoch: Epoch, x0: float, t: float) -> Floats:
    """The density of x(t) from x(0) = x0, without the atoms at exit boundaries."""
    with np.errstate(over="ignore"):
        return _sum_components(
            lambda *terms: beta_pdf(*terms).sum(axis=1), x, *_components(epoch, x0, t)
        )


def beta_pdf(p: Floats, q: Floats, x: Floats, weight: Value = 1.0) -> Floats:
    """`weight` times the Beta density. SciPy's raises an error where a step of it overflows."""
    from scipy.stats import beta

    tiny = (x > 0) & (x < _TINY_X)
    result = np.asarray(weight * beta.pdf(np.where(tiny, 0.5, x), p, q))
    if not tiny.any():
        return result
    with np.errstate(over="ignore"):
        return np.where(tiny, np.exp(np.log(weight) + beta.logpdf(x, p, q)), result)


def by_case(law: Callable[..., Floats], x: Floats, *parameters: Value) -> Floats:
    """`law(x, *case)` with x broadcast against the parameters: one call for each distinct case."""
    cases = np.stack(np.broadcast_arrays(*parameters), axis=-1)
    rows = cases.reshape(-1, len(parameters))
    if np.all(rows == rows[:1]):  # sorting many rows is slow
        distinct, which = rows[:1], np.zeros(len(rows), dtype=np.intp)
    else:
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
    points, case_of = np.broadcast_arrays(x, which.reshape(cases.shape[:-1]))
    result = np.empty(points.shape)
    for k, case in enumerate(distinct):
        result[case_of == k] = law(points[case_of == k], *map(float, case))
    return result


def _sum_components(
    function: Callable[..., Any], x: Floats, weight: Floats, p: Floats, q: Floats
) -> Floats:
    """The sum over the components that are not atoms, by a function of (p, q, x, weight)."""
    proper = (p > 0) & (q > 0)
    weight, p, q = weight[proper], p[proper], q[proper]
    chunks = np.array_split(x, 1 + x.size * weight.size // _MAX_TERMS)
    return np.concatenate([function(p, q, chunk[:, None], weight) for chunk in chunks])


def _components(epoch: Epoch, x0: float, t: float) -> tuple[Floats, Floats, Floats]:
    """The weights and the two Beta parameters of the components that matter."""
    from scipy.stats import binom

    a, b = epoch.a, epoch.b
    counts, cumulative = lineage_law(a + b, epoch.noise * t)
    pmf = np.diff(cumulative, prepend=0)
    stride = _stride(float(pmf @ (counts - pmf @ counts) ** 2) ** 0.5)

    parts = []
    for m, p_lineages in zip(counts[::stride], pmf[::stride], strict=True):
        sd = np.sqrt(m * x0 * (1 - x0))
        radius = _TAIL_SDS * sd + _TAIL_COUNTS
        first, last = max(0, int(m * x0 - radius)), min(m, int(m * x0 + radius))
        carriers = np.arange(first, last + 1, _stride(sd))
        p_carriers = binom.pmf(carriers, m, x0) * _stride(sd)
        parts.append(np.stack([p_lineages * p_carriers, a + carriers, b + (m - carriers)]))
    weight, p, q = np.concatenate(parts, axis=1)
    weight /= weight.sum()
    matters = weight > _MIN_WEIGHT
    return weight[matters], p[matters], q[matters]


def _stride(sd: float) -> int:
    """The spacing of the terms that stand for a sum over a smooth bell of this width."""
    return max(1, int(sd / _TERMS_PER_SD))
