"""Print the coefficient tables of ``wfcore/_kernels/maths.pxd``. Needs mpmath."""

import textwrap
from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60
QUARTER_TURN = (mp.pi / 2) ** 2 * 1.0001


def show(name: str, function: Callable[[float], float], low: float, high: float, n: int) -> None:
    """Fit ``n`` coefficients at the Chebyshev nodes and print them, constant term first."""
    coefficients, error = mp.chebyfit(function, [low, high], n, error=True)
    numbers = ", ".join(repr(float(c)) for c in reversed(coefficients))
    print(f"    static const double WF_{name}[{n}] = {{  /* error {float(error):.0e} */")
    print(textwrap.fill(numbers + "};", 96, initial_indent=" " * 8, subsequent_indent=" " * 8))


def normal_tail(w: float) -> float:
    a = 4 * (1 + w) / (1 - w)
    return mp.ncdf(-a) * mp.exp(a * a / 2) * (a + 4)  # type: ignore[no-any-return]


TINY = mp.mpf(10) ** -25
show("SIN", lambda u: (mp.sinc(mp.sqrt(u)) - 1) / u, TINY, QUARTER_TURN, 8)
show("COS", lambda u: (mp.cos(mp.sqrt(u)) - 1) / u, TINY, QUARTER_TURN, 8)
show("LOG", lambda u: 2 * mp.atanh(mp.sqrt(u)) / mp.sqrt(u), TINY, 0.02944, 8)
show("ROOT_ATANH", lambda u: mp.sqrt(mp.atanh(mp.sqrt(u)) / mp.sqrt(u)), TINY, 0.11112, 11)
show("EXPM1", lambda r: (mp.expm1(r) - r) / r**2, -0.3466, 0.34661, 11)
show("NORMAL_TAIL", normal_tail, -1, 0.805, 22)
