"""Every direction finder that is compared, set up as in the paper."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import ncbsbl
from ncbsbl import baselines

ARRAY = ncbsbl.ula(12)
SECTOR = (-40.0, 40.0)
GRID_STEP = 0.1
# The paper gives NC-SBL a scene of its own, in which every source has this phase.
KNOWN_PHASE = np.pi / 12


@dataclass(frozen=True)
class Method:
    """`find(z, n_sources)` returns something with `doa_deg` and `phase_rad`."""

    name: str
    find: Callable[[np.ndarray, int], Any]
    colour: str
    marker: str
    ours: bool = False
    knows_phase: bool = False


@cache
def _estimator(n_sources: int | None, **options: Any) -> ncbsbl.Estimator:
    return ncbsbl.Estimator(ARRAY, n_sources=n_sources, sector=SECTOR, **options)


def _refined(z: np.ndarray, n_sources: int) -> Any:
    return _estimator(n_sources).estimate(z)


def _counting(z: np.ndarray, n_sources: int) -> Any:
    return _estimator(None).estimate(z)


def _paper(z: np.ndarray, n_sources: int, **options: Any) -> Any:
    return _estimator(n_sources, method="paper", grid_step=GRID_STEP, **options).estimate(z)


def _refined_told(z: np.ndarray, n_sources: int) -> Any:
    return _estimator(n_sources, phase_rad=KNOWN_PHASE).estimate(z)


def _paper_told(z: np.ndarray, n_sources: int) -> Any:
    return _paper(z, n_sources, phase_rad=KNOWN_PHASE)


def _learned_noise(z: np.ndarray, n_sources: int) -> Any:
    return _paper(z, n_sources, noise_power="learn")


def _printed_noise(z: np.ndarray, n_sources: int) -> Any:
    noise_power = 0.01 * 2 * np.vdot(z, z).real  # 0.01 ‖Y‖², and Y = [Z*; Z].
    options = {"method": "paper", "grid_step": GRID_STEP, "noise_power": noise_power}
    return ncbsbl.estimate(z, ARRAY, n_sources=n_sources, sector=SECTOR, **options)


def _baseline(function: Callable[..., Any], **options: Any) -> Callable[[np.ndarray, int], Any]:
    return lambda z, n_sources: function(z, ARRAY, n_sources, sector=SECTOR, **options)


REFINED = Method("NC-BSBL refined", _refined, "tab:red", "o", ours=True)
COUNTING = Method("NC-BSBL refined, count found", _counting, "darkred", "x", ours=True)
PAPER = Method("NC-BSBL paper", _paper, "tab:orange", "s", ours=True)
LEARNED = Method("NC-BSBL paper, learned noise", _learned_noise, "goldenrod", "P", ours=True)
PRINTED = Method("NC-BSBL paper, printed noise", _printed_noise, "tab:brown", "X", ours=True)
REFINED_TOLD = Method(
    "NC-BSBL refined, phases known", _refined_told, "tab:red", "o", ours=True, knows_phase=True
)
PAPER_TOLD = Method(
    "NC-BSBL paper, phases known", _paper_told, "tab:orange", "s", ours=True, knows_phase=True
)

SBL = Method("SBL", _baseline(baselines.sbl), "tab:blue", "^")
NC_SBL = Method(
    "NC-SBL, phases known",
    _baseline(baselines.nc_sbl, phase_rad=KNOWN_PHASE),
    "tab:green",
    "v",
    knows_phase=True,
)
NC_PM = Method("NC-PM", _baseline(baselines.nc_pm), "tab:pink", "<")
NC_ESPRIT = Method("NC-ESPRIT", _baseline(baselines.nc_esprit), "tab:purple", ">")
NC_MUSIC = Method("NC-MUSIC", _baseline(baselines.nc_music), "tab:cyan", "D")
MUSIC = Method("MUSIC", _baseline(baselines.music), "teal", "+")
ROOT_MUSIC = Method("root-MUSIC", _baseline(baselines.root_music), "navy", "d")
ESPRIT = Method("ESPRIT", _baseline(baselines.esprit), "orchid", "p")
CAPON = Method("Capon", _baseline(baselines.capon), "tab:olive", "h")
BARTLETT = Method("Bartlett", _baseline(baselines.bartlett), "tab:gray", "*")
