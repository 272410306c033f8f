"""Other direction finders to compare with, in plain NumPy.

All are called as `method(z, array, n_sources, *, sector=None, elevation=0.0)` and return an
`Estimate`. Those that scan a grid also take `grid_step`.

    z: (sensors, snapshots) complex baseband. Its mean is not removed.
    array: An `ncbsbl.Array`. `root_music`, `smoothed_music`, `esprit`, `nc_esprit` and `nc_pm`
        need a uniform line.
    n_sources: How many directions to find. If the sector holds fewer, fewer come back, with an
        `EstimationWarning`.
    sector: (low, high) azimuth in degrees; None for all that the array can tell apart.
    elevation: The known elevation of all sources, in degrees.
    grid_step: In degrees; None for 0.1, or less on a long array. Peaks are refined off the grid.
"""

from ._algebraic import esprit, nc_esprit, nc_pm, root_music
from ._problem import Estimate
from ._sbl import nc_sbl, sbl
from ._spectral import bartlett, capon, music, nc_music, smoothed_music

__all__ = [
    "Estimate",
    "bartlett",
    "capon",
    "esprit",
    "music",
    "nc_esprit",
    "nc_music",
    "nc_pm",
    "nc_sbl",
    "root_music",
    "sbl",
    "smoothed_music",
]
