"""Run the kernel tests: those that the bounds-checked, ARM and AVX-512 builds must pass.

They are the tests that use the `isa` fixture, less those marked `many_draws`. Arguments go to
pytest. Without any, the run also fails if no test asks for some kernel or function of the build.
"""

import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import pytest

from wfcore import _kernels

TESTS = Path(__file__).parents[1] / "tests"


class Selection:
    def pytest_collection_modifyitems(self, items: list[pytest.Function]) -> None:
        items[:] = [item for item in items if "isa" in item.fixturenames]


def offered(build: ModuleType) -> set[str]:
    """Its functions, and its kernels but for those that others derive from."""
    own = {k: v for k, v in vars(build).items() if getattr(v, "__module__", "") == build.__name__}
    classes = {name: v for name, v in own.items() if isinstance(v, type)}
    kernels = {
        k for k, v in classes.items() if issubclass(v, build.Kernel) and not v.__subclasses__()
    }
    return kernels | (own.keys() - classes.keys() - {"processor_level"})


def watch(builds: list[ModuleType]) -> set[str]:
    """A set that collects each name that is looked up in one of these."""
    asked: set[str] = set()

    class Watched(ModuleType):
        def __getattribute__(self, name: str) -> Any:
            asked.add(name)
            return super().__getattribute__(name)

    for build in builds:
        build.__class__ = Watched
    return asked


def main(arguments: list[str]) -> int | str:
    names = offered(_kernels.loop)
    asked = watch([_kernels.load(isa) for isa in _kernels.available])
    # Importing the other files would be slow under emulation, and need more packages.
    files = [
        str(f) for f in sorted(TESTS.rglob("test_*.py")) if re.search(rb"\bisa\b", f.read_bytes())
    ]
    status = pytest.main(["-q", "-m", "not many_draws", *files, *arguments], plugins=[Selection()])
    if status == 0 and not arguments and names - asked:
        return f"No test with the `isa` fixture reaches {', '.join(sorted(names - asked))}"
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
