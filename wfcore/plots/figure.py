"""New Matplotlib figures and axes. Matplotlib is imported only here, on first use."""

from typing import Any

from wfcore import _checks as check


def new_axes(panels: int = 1) -> Any:
    """Return the axes of a new figure: one, or an array of `panels` side by side."""
    pyplot = check.optional("matplotlib.pyplot", "plot")
    size = (6 + 4 * (panels - 1), 4)
    return pyplot.subplots(1, panels, figsize=size, layout="constrained")[1]


def new_stack(panels: int) -> Any:
    """Return the axes of a new figure, with `panels` above each other on one time axis."""
    pyplot = check.optional("matplotlib.pyplot", "plot")
    return pyplot.subplots(panels, figsize=(7, 2.5 * panels), sharex=True, layout="constrained")[1]


def new_figure(**options: Any) -> Any:
    """Return a figure to save to a file. It needs no screen, and pyplot does not keep it."""
    return check.optional("matplotlib.figure", "plot").Figure(**options)
