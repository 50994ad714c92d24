"""Exact draws from the transition law, as a mixture over the coalescent's surviving lineages.

The mixture is Griffiths's, as in Jenkins and Spanò, arXiv:1506.06998. The law of the number of
lineages is tabulated once for each distinct interval, and sampled by inversion.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions
from wfcore.models.graph import MultiState
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.base import Builtin
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped
from wfcore.schemes.stepping.policy import MATCHED_RESOLUTION, StepPolicy
from wfcore.theory.diffusion.lineages import MIN_COALESCENT_TIME, lineage_law
from wfcore.theory.diffusion.moments import average_decay, step_moments
from wfcore.theory.diffusion.parameters import Rates

MOST_LAWS = 256  # each distinct (k2, k3) among the paths needs its own table


class Exact(Builtin):
    """Exact sampling from the transition law, ``"exact"``.

    A run goes straight from one save time to the next, with no discretisation error::

        M  ~ the number of the coalescent's lineages that survive the interval
        L  ~ Multinomial(M, x)
        x' ~ Dirichlet(θ + L)

    Here θ is twice the mutation towards each type, over k3². For the scalar model the last two
    laws are a binomial and a Beta.

    The scheme takes no selection, `dW` or `stop_at`, and needs k3² dt ≥ 1e-6. A graph must be K
    alleles with parent-independent mutation. `dt` matters only with ``save_at="steps"``.

    References
    ----------
    Jenkins and Spanò, `arXiv:1506.06998 <https://arxiv.org/abs/1506.06998>`_, after Griffiths.

    Examples
    --------
    >>> import wfcore as wf
    >>> run = wf.simulate(wf.presets.SET_I, scheme=wf.Exact(), paths=1000, rng=1)
    >>> print(f"{run.final.mean():.2f}")
    0.33
    """

    name = "exact"

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if not isinstance(model, Proportions):
            self._refuse(model)
        if model.varies:
            raise ValueError(
                "scheme 'exact' needs rates that are constant in each epoch, but a clamped "
                "channel's noise changes all the time; use 'matched'"
            )
        for t in np.append(0, model.breaks):
            now = model.at(t)
            if isinstance(now, MultiState):
                _mutation_towards(now)
            elif isinstance(now, WrightFisher) and now.has_selection:
                raise ValueError("scheme 'exact' takes no selection; use 'matched'")
        return ExactMethod(model)


class ExactMethod(Method):
    """The exact draw. `step` has the kernel's law, but draws with NumPy's generators."""

    compiled = True
    brownian = False

    def __init__(self, model: Model) -> None:
        if model.paths:  # each block looks up its own tables, which only a large one repays
            self.block = 32768

    def policy(self, model: Model) -> StepPolicy:
        return StepPolicy(MATCHED_RESOLUTION, exact=True, check=self.check_steps)

    def cost(self, model: Model) -> int:
        return 4 * max(model.width, 2)

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        rates, h = model.edge_rates(window.middle), window.h[:, None, None]
        towards, noise = [rates.k2 - rates.k1, rates.k1], rates.k3[:, :1] ** 2
        if model.states:
            by_segment = np.array([_mutation_towards(model.at(t)) for t in window.middle])
            towards = list(by_segment.T[..., None, None])
        mutation = sum(towards) * h
        tau = np.where(noise > 0, noise * h, 1.0)  # paths without noise discard their draws
        laws, which = np.unique(2 * mutation / tau + 1j * tau, return_inverse=True)
        *tables, starts, cells = _joined([_guided(*_rounded(law.real, law.imag)) for law in laws])

        which = which.reshape(np.broadcast_shapes(mutation.shape, tau.shape))
        rows: Coefficients = {"start": starts[which], "cells": cells[which]}
        rows |= {"noisy": np.sign(noise), "decay": np.exp(-mutation)}
        rows |= {f"theta_{k}": 2 * rate * h / tau for k, rate in enumerate(towards)}
        rows |= {f"gain_{k}": rate * h * average_decay(mutation) for k, rate in enumerate(towards)}
        return _kernels.loop.ExactKernel(len(towards), *tables), rows

    def check_steps(self, model: Proportions, window: Segments) -> None:
        """Refuse intervals too short for the law of lineages, and too many distinct laws."""
        rates = model.edge_rates(window.middle)
        tau = rates.k3**2 * window.h[:, None, None]
        short = (tau > 0) & (tau < MIN_COALESCENT_TIME * (1 - 1e-9))
        if short.any():
            raise ValueError(
                f"scheme 'exact' needs k3²·dt ≥ {MIN_COALESCENT_TIME:g} between the times it "
                f"stops at, got {tau[short].min():.3g}; space save_at or dt wider, "
                "or use 'matched'"
            )
        if _distinct_laws(rates) > MOST_LAWS:
            raise ValueError(
                f"scheme 'exact' takes at most {MOST_LAWS} distinct (k2, k3) among the paths, "
                f"got {_distinct_laws(rates)}; use 'matched'"
            )

    def step(self, model: Any, x: Floats, step: Step) -> Stepped:
        if isinstance(model, MultiState):
            if model.noises[0] == 0:
                return model.mean(x, step.h), False
            towards, noise = list(_mutation_towards(model)), model.noises[0]
            return np.stack(_sample(list(x.T), towards, noise, step.h, step.draws), axis=1), False
        k1, k2, k3 = model.k1, model.k2, model.k3
        # Paths without noise are sampled with a stand-in, so that the others keep their draws.
        stand_in = np.where(k3 > 0, k3, step.h**-0.5)
        drawn = _sample([x, 1 - x], [k1, k2 - k1], stand_in, step.h, step.draws)[0]
        if np.all(k3 > 0):
            return drawn, False
        mean = np.minimum(step_moments(k1, k2, k3, step.h).mean(x), 1)
        return np.where(k3 > 0, drawn, mean), False


def _sample(
    x: list[Floats], towards: list[Value], noise: Value, dt: float, draws: Draws
) -> list[Floats]:
    """The new frequencies, by a binomial and a Beta draw for each type but the last.

    Each stage has its own generator, so a path's draws do not depend on the paths after it.
    """
    theta = [2 * rate / noise**2 for rate in towards]
    left = _lineages(sum(theta), noise**2 * dt, draws.generator(0).random(len(x[0])))
    unassigned: Value = 1.0
    result = []
    for k in range(len(x) - 1):
        p = x[k] / np.maximum(sum(x[k + 1 :], x[k]), 1e-300)
        carriers = draws.generator(2 * k + 1).binomial(left, p)
        left -= carriers
        fraction = _beta(
            theta[k] + carriers, sum(theta[k + 1 :]) + left, draws.generator(2 * k + 2)
        )
        result.append(unassigned * fraction)
        unassigned = unassigned * (1 - fraction)
    return [*result, np.asarray(unassigned)]


def _beta(p: NDArray[Any], q: NDArray[Any], rng: "np.random.Generator") -> Floats:
    """Beta variates. A zero parameter puts all the mass on that boundary."""
    if p.min() > 0 and q.min() > 0:
        return rng.beta(p, q)
    proper = (p > 0) & (q > 0)
    fraction = (p > 0).astype(float)
    fraction[proper] = rng.beta(p[proper], q[proper])
    return fraction


def _lineages(theta: Value, tau: Value, uniform: Floats) -> Ints:
    """M for each path, by inverting its distribution function."""
    laws, which = np.unique(theta + 1j * tau, return_inverse=True)
    result = np.empty(len(uniform), dtype=np.int64)
    for k, law in enumerate(laws):
        rows = which == k if len(laws) > 1 else slice(None)
        counts, cumulative = lineage_law(*_rounded(law.real, law.imag))
        result[rows] = counts[np.searchsorted(cumulative, uniform[rows], side="right")]
    return result


@lru_cache(maxsize=2 * MOST_LAWS)
def _guided(theta: float, tau: float) -> tuple[Ints, Floats, Ints]:
    """M's values, their distribution function, and a guide table for its inversion.

    The guide says where each of some equal cells of [0, 1] begins. The cache is for speed only.
    """
    counts, cumulative = lineage_law(theta, tau)
    cells = max(256, 2 ** len(counts).bit_length())
    edges = np.arange(cells + 1) / cells - 1e-6  # the kernel may round a uniform into the next cell
    return counts, cumulative, np.searchsorted(cumulative, edges, side="right")


def _joined(laws: list[tuple[Ints, Floats, Ints]]) -> tuple[Any, ...]:
    """The tables end to end, and for each law its start in the guide and its cells."""
    counts, cumulative, guides = zip(*laws, strict=True)
    firsts, sizes = np.cumsum([0, *map(len, counts)]), np.array([len(guide) for guide in guides])
    guide = np.concatenate(guides) + np.repeat(firsts[:-1], sizes)
    tables = np.concatenate(counts, dtype=float), np.concatenate(cumulative), guide
    return *tables, np.cumsum(sizes) - sizes, sizes - 1


def _rounded(*values: float) -> list[float]:
    """The values to 14 digits, so that steps that differ only by rounding share one table."""
    return [float(f"{value:.13e}") for value in values]


def _distinct_laws(rates: Rates) -> int:
    return max(len(np.unique(paths)) for paths in (rates.k2 + 1j * rates.k3)[:, 0])


def _mutation_towards(model: Model) -> Floats:
    """The rate into each allele, if the graph is one of parent-independent mutation."""
    assert isinstance(model, MultiState)
    K = len(model.states)
    into = model.rate_matrix.T[~np.eye(K, dtype=bool)].reshape(K, K - 1)
    uneven = np.flatnonzero(np.ptp(into, axis=1) > 1e-12 * into.max(axis=1))
    if len(model.edges) < K * (K - 1) // 2:
        fault = "some pairs of states have no edge"
    elif np.ptp(model.noises) > 1e-12 * model.noises.max():
        fault = "the edges differ in noise"
    elif uneven.size:
        fault = f"the rate into state {model.states[uneven[0]]!r} depends on the state it leaves"
    else:
        return into[:, 0]
    raise ValueError(
        "scheme 'exact' takes a graph only if it is K alleles with parent-independent mutation, "
        f"but {fault}; use 'matched'"
    )
