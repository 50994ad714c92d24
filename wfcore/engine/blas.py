"""Hold BLAS to one thread while a call that takes `threads` is at work.

wfcore's own threads do the parallel work, and each would otherwise start a team of BLAS threads.
One thread, and not `threads` of them, also keeps BLAS's order of summation, and so the bits of a
result, the same for any `threads`.

The number of BLAS threads usually belongs to the process. So the calls that overlap are counted:
the first sets the number, and the last restores it. Under MKL and OpenMP each thread sets and
restores its own. SciPy may bring a BLAS of its own at any time, so the libraries are looked for
again whenever modules have been imported.
"""

import os
import sys
import threading
from contextlib import ContextDecorator
from typing import Any


class _OneBlasThread(ContextDecorator):
    """A context in which every loaded BLAS has one thread. It may be nested, from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls: list[int] = []  # the thread of each open context
        self._libraries: dict[str, Any] = {}  # threadpoolctl's controllers, by file
        self._modules = 0  # the number of imported modules at the last search
        # The numbers to restore, by file and by the thread that they belong to, if to any.
        self._before: dict[tuple[str, int | None], int] = {}

    def __enter__(self) -> None:
        caller = threading.get_ident()
        with self._lock:
            if caller not in self._calls or self._modules != len(sys.modules):
                self._hold()
            self._calls.append(caller)

    def __exit__(self, *error: object) -> None:
        caller = threading.get_ident()
        with self._lock:
            if caller in self._calls:  # it is not, after a fork
                self._calls.remove(caller)
            if caller in self._calls:
                return
            for file, owner in list(self._before):
                if owner == caller or (owner is None and not self._calls):
                    self._libraries[file].set_num_threads(self._before.pop((file, owner)))

    def refresh(self) -> None:
        """Hold any library that was loaded since this thread entered the context."""
        if self._modules != len(sys.modules):
            with self._lock:
                if threading.get_ident() in self._calls:
                    self._hold()

    def forget_calls(self) -> None:
        """Start afresh in a forked process, where the threads that made the calls are gone."""
        self._lock, self._calls = threading.Lock(), []

    def _hold(self) -> None:
        if self._modules != len(sys.modules):  # a search takes as long as many short runs
            from threadpoolctl import ThreadpoolController

            self._modules = len(sys.modules)
            found = ThreadpoolController().select(user_api="blas").lib_controllers
            self._libraries |= {library.filepath: library for library in found}
        for file, library in self._libraries.items():
            if (threads := library.get_num_threads() or 1) > 1:
                layer = getattr(library, "threading_layer", None)
                by_thread = library.internal_api == "mkl" or layer == "openmp"
                self._before.setdefault(
                    (file, threading.get_ident() if by_thread else None), threads
                )
                library.set_num_threads(1)


one_blas_thread = _OneBlasThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=one_blas_thread.forget_calls)
