"""The clamps that keep a path in its domain or on the simplex. Each is counted."""

import numpy as np

from wfcore._checks import Floats
from wfcore.models.base import Model
from wfcore.schemes.method import Stepped


def confine(name: str, model: Model, moved: Floats, t: float) -> Stepped:
    """Bring a step that nothing guarantees back into the domain, and count the clamps."""
    if not np.isfinite(moved).all():
        raise FloatingPointError(
            f"scheme {name} gave NaN or infinity in the step from t={t:g}; try a smaller dt"
        )
    if model.states is None:
        return clamp(moved, *model.domain)
    closed, clamped = onto_simplex(moved)
    return closed, clamped | (np.abs(moved.sum(axis=-1) - 1) > 1e-12)


def clamp(values: Floats, low: float = 0.0, high: float = 1.0) -> Stepped:
    """The values clipped to [low, high], and which of them moved."""
    held = np.clip(values, low, high)
    return held, held != values


def onto_simplex(x: Floats, floor: float = 0.0) -> Stepped:
    """Make the last state one minus the others, then lift any state that is below `floor`."""
    states = x.shape[-1]
    x = np.concatenate([x[..., :-1], 1 - x[..., :-1].sum(axis=-1, keepdims=True)], axis=-1)
    if x.min() >= floor:
        return x, False
    lowest = x.min(axis=-1, keepdims=True)
    excess = np.maximum(x - floor, 0)
    lifted = floor + (1 - states * floor) * (excess / excess.sum(axis=-1, keepdims=True))
    # The last state may fall short by the rounding of the sum alone. That is no clamp.
    return np.where(lowest < floor, lifted, x), lowest[..., 0] < floor - 1e-15 * states
