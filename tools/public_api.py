"""The public objects of wfcore, as the reference and the check of docstrings both list them."""

import functools
import inspect
from typing import Any

import wfcore as wf

PROPERTIES = (property, functools.cached_property)
CLAMPED_CHANNEL = type(wf.presets.herg(1).clamp(0))


def public_objects() -> dict[str, Any]:
    """Every exported object by its dotted name, with the presets and the clamped channel."""
    found = {f"wfcore.{name}": getattr(wf, name) for name in wf.__all__ if name[0] != "_"}
    found |= {f"wfcore.presets.{name}": getattr(wf.presets, name) for name in wf.presets.__all__}
    if CLAMPED_CHANNEL.__name__ not in wf.__all__:
        found[f"{CLAMPED_CHANNEL.__module__}.{CLAMPED_CHANNEL.__name__}"] = CLAMPED_CHANNEL
    return found


def is_only_returned(obj: Any) -> bool:
    """Whether this is a class that users get and do not build, so its attributes describe it."""
    return any(obj is cls for cls in (wf.Fit, wf.Result, wf.Summary, CLAMPED_CHANNEL))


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
