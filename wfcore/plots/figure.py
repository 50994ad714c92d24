"""New Matplotlib figures and axes, and users' text in them.

Matplotlib is imported only here, on first use. It reads text between two dollar signs as a formula,
and leaves out of a legend any label that begins with an underscore. So each name that comes from a
user goes through `as_typed`, or through `legend_label` and then `add_legend`.
"""

from typing import Any

from wfcore import _checks as check

_ESCAPED = "\u200b"  # a space of no width, which begins a label that `legend_label` has escaped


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


def as_typed(*texts: Any) -> None:
    """Make Matplotlib `Text` objects, such as `ax.set_xlabel` returns, show their characters."""
    for text in texts:
        if set(text.get_text()) & set("$\\_^%&#{}~"):  # else a formula may still be put there
            text.set(parse_math=False, usetex=False)


def legend_label(name: object) -> str:
    """Return a user's name as an artist's `label`, which any legend shows and none parses."""
    text = str(name)
    plain = "$" not in text and not text.startswith(("_", _ESCAPED))
    return text if plain else _ESCAPED + text.replace("$", r"\$")


def add_legend(ax: Any, **options: Any) -> Any:
    """Add a legend in which each `legend_label` is the name as it was typed, and return it."""
    legend = ax.legend(**options)
    for text in legend.get_texts():
        if (label := text.get_text()).startswith(_ESCAPED):
            text.set_text(label[1:].replace(r"\$", "$"))
            as_typed(text)
    return legend
