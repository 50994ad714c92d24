"""The progress bar, and the flag that stops a run's threads."""

import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from wfcore import _checks as check
from wfcore.engine.blas import one_blas_thread

Report = Callable[[float], None]  # takes the items done since the last call; may raise to cancel

_DELAY = 2.0  # seconds that a run lasts before a bar appears by default


class Cancelled(Exception):
    """The exception that ends a worker thread whose run has failed or was interrupted."""


def _is_watched() -> bool:
    """Test whether someone sees stderr as it is written: on a terminal, or in a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """The progress of a run of `total` items, to which all its threads report.

    With `show=None`, a bar appears only if the run is long and someone watches. tqdm is imported
    only then. Once `cancelled` is set, each thread stops at its next report.
    """

    def __init__(self, total: float, show: bool | None, unit: str) -> None:
        if show is not None and not isinstance(show, bool):
            raise TypeError(f"progress must be True, False or None, got {check.shown(show)}")
        self.cancelled = False
        self._total, self._done, self._show = total, 0.0, show
        self._due = time.monotonic() + (0 if show else _DELAY)
        self._unit = unit
        self._lock = threading.Lock()
        self._bar: Any = None

    def report(self, work: float) -> None:
        """Add `work` items to those done. Raises `Cancelled` if the run was cancelled."""
        if self.cancelled:
            raise Cancelled
        one_blas_thread.refresh()  # the work so far may have imported SciPy
        if self._show is False:
            return
        with self._lock:
            self._done += work
            if self._bar is None and time.monotonic() >= self._due:
                self._open()
            if self._bar is not None:
                self._bar.update(min(round(self._done), self._total) - self._bar.n)

    def close(self) -> None:
        """Finish the bar, if one was shown."""
        if self._bar is not None:
            self._bar.close()

    def _open(self) -> None:
        if self._show is None and not _is_watched():
            self._show = False
            return
        from tqdm import tqdm

        class Bar(tqdm):  # type: ignore[type-arg]
            monitor_interval = 0  # its monitor thread would outlive the run

        done = min(round(self._done), self._total)
        self._bar = Bar(total=self._total, initial=done, unit=f" {self._unit}", unit_scale=True)
