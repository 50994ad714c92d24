import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]

class Program:
    def __init__(
        self,
        step: str,
        graph_step: str,
        selection: str,
        ends: _Ints,
        first: _Ints,
        start: _Floats,
        h: _Floats,
        table: _Floats,
    ) -> None: ...

class Walker:
    def __init__(
        self,
        key: int,
        first_path: int,
        x: _Floats,
        clamped: _Ints,
        hit_time: _Floats | None = None,
        low: float = 0,
        high: float = 1,
    ) -> None: ...
    def advance(
        self,
        program: Program,
        begin: int,
        end: int,
        marks: _Ints | None,
        saved: _Floats | None,
        increments: _Floats | None,
        running: _Ints | None,
    ) -> None: ...

def normals(key: int, paths: _Ints, first_draw: int, out: _Floats) -> None: ...
def uniforms(key: int, paths: _Ints, step: int, out: _Floats) -> None: ...
def random_bits(key: int, index: int, path: int) -> tuple[int, int]: ...
def seed_words(seed: int) -> tuple[int, int, int, int]: ...
def processor_level() -> int: ...
