"""The limits on the size of a protocol or of an injected current.

Each is checked before the memory is taken. They lie above long recordings: 10⁷ samples are over
eight minutes at 20 kHz.
"""

import math
from collections.abc import Sized

MAX_TIMES = 10**7  # of a protocol, of the samples of a function, or of an injected current
MAX_CURRENTS = 10**8  # the values of an injected current over all paths: 800 MB
MAX_PIECES = 2 * 10**7  # the steps of a protocol, and the pieces into which its ramps are cut
MAX_RATES = 5 * 10**7  # a protocol's distinct voltages × the channel's transitions: 800 MB
MAX_OCCUPANCIES = 10**8  # the pieces, or steady states, × the channel's states: 800 MB
MAX_JOINT_RATES = 10**7  # the pieces × the channel's transitions, where several inputs change
MAX_INPUTS = 30  # of a channel, beside the voltage; each is an argument of every rate
MAX_PROTOCOLS = 10**4  # the distinct ones among a model's paths; each is a Python object
MAX_VOLTAGES = 10**8  # the values of a protocol over all paths: 800 MB


def require_at_most(what: str, size: float, limit: int, remedy: str) -> None:
    """Refuse a `size` above its `limit`."""
    if size > limit:
        raise ValueError(f"{what} is {size:,.0f}, above the limit of {limit:,}; {remedy}")


def count_values(given: object) -> int:
    """Return the number of values in an array or in nested lists, without converting them."""
    if isinstance(shape := getattr(given, "shape", None), tuple):
        return int(math.prod(shape))
    if isinstance(given, list | tuple) and given:
        return len(given) * count_values(given[0])
    return len(given) if isinstance(given, Sized) else 1
