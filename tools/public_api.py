"""The public objects of wfcore, as the reference and the check of docstrings both list them."""

import functools
import inspect
from typing import Any

import wfcore as wf
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.results.channel_events import ChannelEvents
from wfcore.theory.markov.dwell_times import DwellTimeLaw

PROPERTIES = (property, functools.cached_property)
RETURNED = (ClampedChannel, ChannelEvents, DwellTimeLaw)  # by public calls, but not exported


def public_objects() -> dict[str, Any]:
    """Every exported object by its dotted name, with the presets and the returned classes."""
    found = {f"wfcore.{name}": getattr(wf, name) for name in wf.__all__ if name[0] != "_"}
    found |= {f"wfcore.presets.{name}": getattr(wf.presets, name) for name in wf.presets.__all__}
    hidden = (cls for cls in RETURNED if cls.__name__ not in wf.__all__)
    return found | {f"{cls.__module__}.{cls.__name__}": cls for cls in hidden}


def is_only_returned(obj: Any) -> bool:
    """Whether this is a class that users get and do not build, so its attributes describe it."""
    return any(obj is cls for cls in (wf.Fit, wf.Result, wf.Summary, *RETURNED))


def public_members(cls: type) -> dict[str, tuple[type, Any]]:
    """Each public method and property of a class, with the class that documents it.

    An override without a docstring inherits that of its base class, as in `help`.
    """
    members: dict[str, tuple[type, Any]] = {}
    for owner in reversed(cls.__mro__):
        if not owner.__module__.startswith("wfcore"):
            continue
        for name, member in vars(owner).items():
            if isinstance(member, classmethod | staticmethod):
                member = member.__func__
            if name[0] == "_" or not (inspect.isfunction(member) or isinstance(member, PROPERTIES)):
                continue
            if member.__doc__ or name not in members:
                members[name] = owner, member
    return dict(sorted(members.items()))
