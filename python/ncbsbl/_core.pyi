from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import NDArray

from ._arrays._array import Array
from ._checks import Complexes, Floats
from ._estimation._result import Result

class Solution:
    table: Floats  # Of blocks; `_readout` names its rows.
    signals: Complexes | None  # A row for each block.
    flags: int
    noise_power: float
    iterations: int
    model_error: float
    n_sources: int
    dead_channels: list[int] | None
    n_snapshots: int
    n_sensors: int
    effective_snapshots: float
    channel_noise: list[float] | None  # None if every channel has noise_power.
    downweighted_snapshots: int
    iq_image: float
    reliable: bool
    doppler: float | None  # None if the array has no delays.

def add_row(result: type[Result], name: str, number: int, doc: str, /) -> None: ...

class Solver:
    def __init__(self, array: Array, options: dict[str, Any], /) -> None: ...
    def bind_solve(
        self, result: type[Result], grid: object, warned_flags: int
    ) -> Callable[..., Result | Solution | None]: ...
    def solve(
        self, z: object, noise_power: float | None, doppler: float | None, /
    ) -> Solution | None: ...
    def solve_covariance(
        self,
        covariance: Complexes,
        pseudo_covariance: Complexes,
        n_snapshots: int,
        noise_power: float | None,
        doppler: float | None,
        /,
    ) -> Solution | None: ...
    def solve_pieces(
        self,
        read: Callable[[int], NDArray[Any]],
        n_snapshots: int,
        noise_power: float | None,
        doppler: float | None,
        /,
    ) -> Solution | None: ...
    def solve_batch(
        self,
        frames: NDArray[Any],
        threads: int,
        noise_power: Floats | None,
        doppler: Floats | None,
        time_limit: float | None,
        /,
    ) -> dict[str, NDArray[Any]]: ...
    def paper_state(self) -> dict[str, Any]: ...
    def avoid_fast_paths(self) -> None: ...  # On one thread, for tests and benchmarks.
    def simd(self) -> int: ...
    def has_grating_lobes(self) -> bool: ...
    def sector(self) -> tuple[float, float]: ...
    def default_sector(self) -> tuple[float, float]: ...

class WidebandSolver:
    def __init__(self, positions_m: Floats, options: dict[str, Any], /) -> None: ...
    def solve(self, parts: Iterable[NDArray[Any]], /) -> Solution | None: ...
    def solve_batch(self, clips: NDArray[Any], threads: int, /) -> dict[str, NDArray[Any]]: ...
    def window(self) -> int: ...
    def sector(self) -> tuple[float, float]: ...
    def aliasing_hz(self) -> float: ...

def default_sector(
    array: Array, elevation_deg: float, /
) -> tuple[tuple[float, float], bool, bool]: ...
def interpolate_table(
    array: Array, azimuths_deg: Floats, elevations_deg: Floats, /
) -> Complexes: ...
def measure_carrier(signal: Complexes, snapshots: float, /) -> tuple[float, ...]: ...
def is_available(simd: int, /) -> bool: ...
