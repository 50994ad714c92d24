"""Validation of the arguments of a `Metapopulation` that are given deme by deme."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore._checks import Floats, Mask
from wfcore.io.demes import Migration
from wfcore.models.base import States
from wfcore.models.labels import by_state, indices_of, labelled_columns
from wfcore.models.populations.deme_epochs import DemeEpoch
from wfcore.models.populations.piecewise import Piecewise
from wfcore.models.populations.scalar import WrightFisher


def checked_epochs(demes: object) -> tuple[tuple[DemeEpoch, ...], ...]:
    """The epochs of each deme, from the `demes` argument."""
    if not isinstance(demes, Mapping):
        raise TypeError(f"demes must be a dict of models by name, got {check.shown(demes)}")
    if not demes:
        raise ValueError("demes must name one or more models, got none")
    limits.at_most("demes", len(demes), limits.MAX_DEMES, "demes")
    count = sum(len(m.epochs) if isinstance(m, Piecewise) else 1 for m in demes.values())
    limits.at_most("demes", count, limits.MAX_DEME_EPOCHS, "epochs in all")
    return tuple(tuple(_epochs_of(name, model)) for name, model in demes.items())


def _epochs_of(name: object, model: object) -> Iterator[DemeEpoch]:
    """The epochs of one deme's model."""
    if isinstance(model, Piecewise | WrightFisher) and model.overrides_equation:
        raise ValueError(f"demes[{name!r}] must have no drift or diffusion of its own")
    epochs = model.epochs if isinstance(model, Piecewise) else [(0.0, model)]
    ends = [start for start, _ in epochs[1:]] + [math.inf]
    for (start, constant), end in zip(epochs, ends, strict=True):
        if not isinstance(constant, WrightFisher):
            raise TypeError(
                f"demes[{name!r}] must be a WrightFisher or a scalar Piecewise, "
                f"got {check.shown(model)}"
            )
        yield DemeEpoch(start, end, constant)


def checked_migration(migration: object, names: States) -> tuple[Migration, ...]:
    """The non-zero migration rates, from the `migration` argument."""
    if migration is None:
        return ()
    if not isinstance(migration, Mapping):
        raise TypeError(
            "migration must be a dict of rates by (source, destination), "
            f"got {check.shown(migration)}"
        )
    limits.at_most("migration", len(migration), limits.MAX_MIGRATIONS, "rates")
    rates = {}
    for key, rate in migration.items():
        if not isinstance(key, tuple) or len(key) != 2 or key[0] == key[1]:
            raise ValueError(
                "a key of migration must be two different demes, (source, destination), "
                f"got {check.shown(key)}"
            )
        rates[key] = check.number(f"migration[{key!r}]", rate, least=0)
    named = list(dict.fromkeys(name for key in rates for name in key))
    index = dict(zip(named, indices_of("migration", named, names), strict=True))
    return tuple(
        Migration(index[source], index[dest], rate, 0.0, math.inf)
        for (source, dest), rate in rates.items()
        if rate
    )


def keywords_by_deme(given: Mapping[str, Any], names: States) -> list[dict[str, Any]]:
    """For each deme, the keyword arguments that apply to all demes or that name this one."""
    result: list[dict[str, Any]] = [{} for _ in names]
    for keyword, value in given.items():
        labels, values = _values_by_deme(value, names)
        for k, own in zip(indices_of(keyword, labels, names), values, strict=True):
            result[k][keyword] = own
    return result


def _values_by_deme(value: Any, names: States) -> tuple[list[Any], list[Any]]:
    """The demes that one keyword's value applies to, and the value for each.

    In a pandas or xarray object, text labels name demes, and other labels name paths.
    """
    table = value.to_pandas() if hasattr(value, "coords") else value
    items = list(table.items()) if hasattr(table, "items") else []
    if isinstance(value, Mapping) or any(isinstance(label, str) for label, _ in items):
        return [label for label, _ in items], [own for _, own in items]
    return list(names), [value] * len(names)


def checked_start(x0: Any, names: States, exists: Mask, founded: list[int]) -> Floats:
    """The initial frequencies as (demes,) or (paths, demes), with NaN where there is none.

    `exists` marks the demes that exist at time 0. `founded` lists those that are founded then, and
    so inherit a frequency from their ancestors unless `x0` gives one.
    """
    if x0 is None:
        raise ValueError("a Metapopulation needs x0: a number, a dict by deme, or an array")
    needed = exists.copy()
    needed[founded] = False
    # A float array may hold NaN: a run has it for a deme that does not exist, and that run's
    # final state may be the start of this one.
    is_array = type(x0) is np.ndarray and x0.dtype.kind == "f"
    x0 = _drop_nan_demes(x0, names, needed)
    values = np.asarray(x0, float) if is_array else by_state("x0", x0, names, missing=np.nan)
    width = len(names)
    fits = values.shape in ((), (width,)) or (values.ndim == 2 and values.shape[1] in (1, width))
    if not fits or values.size == 0:
        raise ValueError(
            f"x0 must be a number, a dict by deme, or have shape ({width},), (paths, {width}) or "
            f"(paths, 1), got {values.shape}"
        )
    values = np.broadcast_to(values, (*values.shape[:-1], width))
    left_out = np.isnan(values)

    # Where x0 has labels, an existing deme that is left out starts at 0.
    if not is_array and (isinstance(x0, Mapping) or left_out.any()):
        late = ~exists & ~np.atleast_2d(left_out).all(axis=0)
        if late.any() and (values != values[..., :1]).any():
            existing = check.shown([names[k] for k in np.flatnonzero(exists)])
            raise ValueError(
                f"x0 names deme {names[late.argmax()]!r}, which does not exist at time 0; those "
                f"that do are {existing}. Name only them, or give from_demes another start"
            )
        values = np.where(left_out & needed, 0, values)
    unset = ~exists | (left_out & ~needed)
    return np.where(unset, np.nan, check.within("x0", np.where(unset, 0, values)))


def _drop_nan_demes(x0: Any, names: States, needed: Mask) -> Any:
    """A labelled `x0`, without the demes that need no start and have only NaN."""
    columns = labelled_columns(x0, names) or []
    indices = indices_of("x0", [label for label, _ in columns], names)
    kept = {
        label: column
        for k, (label, column) in zip(indices, columns, strict=True)
        if needed[k] or not np.all(column != column)
    }
    return kept if len(kept) < len(columns) else x0
