"""A result as an xarray Dataset."""

from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore.engine.result import Result
from wfcore.models.clamped import ClampedChannel


def dataset(run: Result) -> Any:
    xarray = check.optional("xarray", "xarray")
    state = ("state",) if run.states else ()
    variables: dict[str, Any] = {
        "x": (("path", "time", *state), run.x),
        "final": (("path", *state), run.final),
        "clamped": ("path", run.clamped),
        "hit_time": ("path", run.hit_time),
    }
    coords: dict[str, Any] = {"path": np.arange(len(run.x)), "time": run.t}
    if run.states:
        uniform = {type(name) for name in run.states} in ({int}, {str})
        coords["state"] = list(run.states if uniform else map(str, run.states))
    if isinstance(model := run.info["model"], ClampedChannel):
        variables["open_fraction"] = (("path", "time"), run.open_fraction)
        coords["voltage"] = ("time", model.protocol.voltage(run.t))
    # Strings, since netCDF can store neither objects nor a 128-bit seed.
    kept = ("model", "rng", "t_end", "dt", "stop_at", "backend", "version")
    attrs = {name: str(run.info[name]) for name in kept} | {"scheme": run.info["scheme"].name}
    return xarray.Dataset(variables, coords, attrs)
