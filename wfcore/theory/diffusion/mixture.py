"""The transition law of the neutral scalar model, as a mixture of Beta laws.

M lineages survive, L ~ Binomial(M, x0) of them carry the allele, and x ~ Beta(a + L, b + M − L).
A zero parameter puts all the mass on that boundary.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.epochs import Epoch
from wfcore.theory.diffusion.lineages import lineage_law


def cdf(x: Floats, epoch: Epoch, x0: float, t: float) -> Floats:
    """This and `pdf` need k3² t ≥ `lineages.SHORTEST`."""
    from scipy.special import betainc

    weight, p, q = _mixture(epoch, x0, t)
    spread = _mix(lambda p, q, x, w: betainc(p, q, x) @ w, np.clip(x, 0, 1), weight, p, q)
    total = np.minimum(weight[p == 0].sum() + spread, 1)
    return np.select([x < 0, x >= 1], [0.0, 1.0], total)


def pdf(x: Floats, epoch: Epoch, x0: float, t: float) -> Floats:
    with np.errstate(over="ignore"):
        return _mix(lambda *terms: beta_pdf(*terms).sum(axis=1), x, *_mixture(epoch, x0, t))


def beta_pdf(p: Floats, q: Floats, x: Floats, weight: Value = 1.0) -> Floats:
    """`weight` times the Beta density. SciPy's raises an error where a step of it overflows."""
    from scipy.stats import beta

    tiny = (x > 0) & (x < 1e-150)
    result = np.asarray(weight * beta.pdf(np.where(tiny, 0.5, x), p, q))
    if not tiny.any():
        return result
    with np.errstate(over="ignore"):
        return np.where(tiny, np.exp(np.log(weight) + beta.logpdf(x, p, q)), result)


def by_case(law: Callable[..., Floats], x: Floats, *parameters: Value) -> Floats:
    """Broadcast `x` against the parameters, building each distinct mixture once."""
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


def _mix(
    function: Callable[..., Any],
    x: Floats,
    weight: Floats,
    p: Floats,
    q: Floats,
) -> Floats:
    """A sum, by a function of (p, q, x, weight) over the components that are not atoms."""
    proper = (p > 0) & (q > 0)
    weight, p, q = weight[proper], p[proper], q[proper]
    pieces = np.array_split(x, 1 + x.size * weight.size // 2**20)
    return np.concatenate([function(p, q, piece[:, None], weight) for piece in pieces])


def _mixture(epoch: Epoch, x0: float, t: float) -> tuple[Floats, Floats, Floats]:
    """The weights and the two Beta parameters of the components that matter."""
    from scipy.stats import binom

    a, b = epoch.a, epoch.b
    counts, cumulative = lineage_law(a + b, epoch.noise * t)
    chances = np.diff(cumulative, prepend=0)
    stride = _stride(float(chances @ (counts - chances @ counts) ** 2) ** 0.5)

    parts = []
    for m, chance in zip(counts[::stride], chances[::stride], strict=True):
        sd = np.sqrt(m * x0 * (1 - x0))
        first, last = max(0, int(m * x0 - 9 * sd - 25)), min(m, int(m * x0 + 9 * sd + 25))
        carriers = np.arange(first, last + 1, _stride(sd))
        share = binom.pmf(carriers, m, x0) * _stride(sd)
        parts.append(np.stack([chance * share, a + carriers, b + (m - carriers)]))
    weight, p, q = np.concatenate(parts, axis=1)
    weight /= weight.sum()
    return weight[weight > 1e-18], p[weight > 1e-18], q[weight > 1e-18]


def _stride(sd: float) -> int:
    """A sum over a wide, smooth bell is exact to rounding on every few terms alone."""
    return max(1, int(sd / 4))
