"""The stationary laws as SciPy distributions. Importing this module imports `scipy.stats`."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats

from wfcore._checks import Floats
from wfcore.theory.diffusion import wright
from wfcore.theory.diffusion.epochs import Epoch
from wfcore.theory.diffusion.grid.density import Density
from wfcore.theory.diffusion.mixture import beta_pdf, by_case


class _Beta(type(stats.beta)):  # type: ignore[misc]
    """SciPy's Beta law, but a density beyond the largest double is inf and not an error."""

    def _pdf(self, x: Floats, a: Floats, b: Floats) -> Floats:
        return beta_pdf(a, b, x)


@lru_cache(maxsize=16)
def _density(*shapes: float) -> Density:
    return wright.density(Epoch.from_scaled(*shapes))


def _from_density(name: str) -> Any:
    """A method of `_Wright` that calls the method of this name of each case's `Density`."""

    def method(_: object, x: Floats, *shapes: Floats) -> Floats:
        return by_case(lambda x, *case: getattr(_density(*case), name)(x), x, *shapes)

    return method


def _moment(order: Floats, *shapes: float, central: bool = False) -> Floats:
    """The moments of these orders of Wright's law, about 0 or about the mean."""
    grid, logs = wright.log_masses(Epoch.from_scaled(*shapes), float(order.max()))
    masses = np.exp(logs)
    return np.asarray((grid.x - central * (masses @ grid.x)) ** order[:, None] @ masses)


class _Wright(stats.rv_continuous):
    """Wright's law, with the density x^(a−1) (1 − x)^(b−1) exp(linear x + square x²)."""

    _pdf, _logpdf, _cdf, _sf, _ppf, _isf = map(
        _from_density, ("pdf", "logpdf", "cdf", "sf", "ppf", "isf")
    )

    def _argcheck(self, *shapes: Any) -> Any:
        a, b, linear, square = shapes
        return (a > 0) & (b > 0) & np.isfinite(linear + square)

    def _munp(self, n: Any, *shapes: Any) -> Any:
        return by_case(_moment, np.array(float(n)), *shapes)

    def _stats(self, *shapes: Any, **_: Any) -> Any:
        variance = by_case(lambda *case: _moment(*case, central=True), np.array(2.0), *shapes)
        return self._munp(1, *shapes), variance, None, None


beta = _Beta(a=0.0, b=1.0, name="beta")
selected = _Wright(a=0.0, b=1.0, name="wright", shapes="a, b, linear, square")
