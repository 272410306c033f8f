"""Calibration: frames to signatures, signatures to gains, and a judgement of the fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._arrays._array import Array, require_array
from .._checks import Complexes, Floats, frozen
from . import _fit
from ._directions import AZIMUTH, DISTANCE, ELEVATION, Directions, along, unit
from ._echo import inspect_scene
from ._frames import Signatures, frames_of, one_each, signatures_of, without_doppler
from ._signatures import DEAD_AMPLITUDE, name_channels

# A full matrix has 2M² real unknowns, and each step takes the cube of that.
_MOST_COUPLED = 24
# A misfit above this share, about 13° on each channel, is no calibration.
_POOR_MISFIT = 0.05
_WORSE = 1.2  # The misfit after over that before, beyond what chance does to many frames.
# The misfit is measured on the least noisy third of the frames, or on this many at least.
_FEWEST_JUDGES = 30
_MOST_DOUBTS = 5


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `fit_calibration` found.

    Attributes:
        array: What `calibrate` returns.
        misfit_before: The share of a source's energy that lay off the response of the given array.
        misfit_after: The share to expect of a new source with `array`: the `array_error` to use.
            It includes the frames' own noise. NaN if no frame is left over to measure it on.
        doa_deg: (F,) each frame's azimuth, given or found. NaN if it was left out or wired.
        elevation_deg: (F,) likewise.
        used: (F,) False for a frame that was left out, as not being of one path.
        undetermined: How many combinations of the unknowns the data could not determine.
        doubts: What `calibrate` warns of.
    """

    __module__ = "ncbsbl"

    array: Array
    misfit_before: float
    misfit_after: float
    doa_deg: Floats
    elevation_deg: Floats
    used: NDArray[np.bool_]
    undetermined: int
    doubts: tuple[str, ...]

    def __repr__(self) -> str:
        after = "one bearing cannot show what is left"
        if not np.isnan(self.misfit_after):
            after = f"{self.misfit_after:.2g} after"
        frames = f"{self.used.sum()} of {len(self.used)} frames used"
        return "\n".join(
            [f"{frames}; misfit {self.misfit_before:.2g} before, {after}", *self.doubts]
        )


def calibrate(
    z: ArrayLike,
    array: Array,
    doa_deg: ArrayLike | None,
    coupling: bool = False,
    *,
    elevation_deg: ArrayLike = 0.0,
    distance: ArrayLike | None = None,
    doppler: ArrayLike | None = None,
) -> Array:
    """The array with the gains that make captures of one source each point where they should.

    The gains replace any that `array` has, so `z` is raw. They are scaled to a mean square of 1,
    with the phase of channel 0 at zero: no capture can tell a gain common to all channels from the
    source's own amplitude. `fit_calibration` also gives the misfit before and after.

    Args:
        z: (sensors, snapshots) of one source, of any waveform; or (frames, sensors, snapshots), or
            a list of frames. Radar cells are frames of one snapshot.
        array: The geometry or steering table.
        doa_deg: The source's azimuth: one, or one for each frame, with NaN where it is unknown.
            None is a source wired to all channels alike, such as a built-in noise source.
        coupling: Also fit a coupling matrix, in place of any that `array` has.
        elevation_deg: Likewise, with NaN where it is unknown.
        distance: Likewise, from the origin, in the unit of the positions. None is far.
        doppler: Likewise, in cycles a snapshot, for an array with `delays`.

    Raises:
        ValueError: A channel is dead or late, or no one source dominates the capture.

    Warns:
        EstimationWarning: The result is doubtful, or the data cannot determine all of it.
    """
    found = fit_calibration(
        z, array, doa_deg, coupling, elevation_deg=elevation_deg, distance=distance, doppler=doppler
    )
    for doubt in found.doubts:
        _checks.warn(doubt)
    return found.array


def fit_calibration(
    z: ArrayLike,
    array: Array,
    doa_deg: ArrayLike | None,
    coupling: bool = False,
    *,
    elevation_deg: ArrayLike = 0.0,
    distance: ArrayLike | None = None,
    doppler: ArrayLike | None = None,
) -> Calibration:
    """`calibrate`, with a report in place of its warnings."""
    array, coupling = require_array(array), _checks.truth("coupling", coupling)
    frames = frames_of(z, len(array))
    places = _places(doa_deg, elevation_deg, distance, len(frames))
    known = np.isfinite(places[AZIMUTH] + places[ELEVATION])
    one_bearing = known.all() and (places == places[:, :1]).all()
    if coupling and (one_bearing or len(array) > _MOST_COUPLED):
        raise ValueError(
            f"coupling can be fitted on up to {_MOST_COUPLED} sensors, from more bearings than "
            "sensors; add bearings all round, or fit the gains alone"
        )
    if len(frames) == 1 and not known[0]:
        raise ValueError("one frame of unknown direction fits any gains; give its direction")
    found = signatures_of(frames, known)
    found = found._replace(responses=without_doppler(found.responses, array, doppler))
    if one_bearing:
        return _from_one_bearing(found, array, None if doa_deg is None else places[:, 0])
    return _from_many(found, array, places, coupling)


def _places(
    doa_deg: ArrayLike | None, elevation_deg: ArrayLike, distance: ArrayLike | None, frames: int
) -> Floats:
    elevation = one_each("elevation_deg", elevation_deg, frames, unknown=True)
    if doa_deg is None and (elevation.any() or distance is not None):
        raise ValueError(
            "doa_deg=None means a source wired to all channels, which has no elevation or "
            "distance; give doa_deg too, or leave elevation_deg and distance out"
        )
    azimuth = one_each("doa_deg", 0 if doa_deg is None else doa_deg, frames, unknown=True)
    reach = one_each("distance", np.inf if distance is None else distance, frames)
    return np.array([azimuth, elevation, reach])


def _from_one_bearing(found: Signatures, array: Array, place: Floats | None) -> Calibration:
    """Each channel's gain is what it heard, over what it should have."""
    responses, doubts = found.responses[:, found.usable], list(found.doubts)
    levels = np.linalg.norm(responses, axis=1)
    signature = levels * np.linalg.svd(responses / levels[:, None], full_matrices=False)[0][:, 0]
    if np.mean(_misfits(responses / levels[:, None], (signature / levels)[:, None])) > _POOR_MISFIT:
        doubts.append("z is not steady: its frames differ, though all have one direction")
    ideal = np.ones(len(array), complex) if place is None else _ideal_response(array, place)
    before = float(_misfits((signature / array.gains)[:, None], ideal[:, None])[0])
    if place is not None and not doubts:  # An unsteady signature can look like anything.
        scene = inspect_scene(signature, array, place)
        ideal = ideal if scene.echo is None else ideal + scene.echo
        doubts += filter(None, [scene.doubt])
    angles = np.where(found.usable, np.nan if place is None else place[:DISTANCE, None], np.nan)
    azimuth, elevation = frozen(np.broadcast_to(angles, (2, len(found.usable))).copy())
    calibrated = array.with_gains(_scaled(signature / (ideal / abs(ideal).max())))
    used = frozen(found.usable)
    return Calibration(calibrated, before, np.nan, azimuth, elevation, used, 0, _few(doubts))


def _from_many(found: Signatures, array: Array, places: Floats, coupling: bool) -> Calibration:
    bare = array.with_gains(None)
    responses, given = found.responses[:, found.usable], places[:, found.usable]
    where = Directions(bare.with_coupling(None) if coupling else bare, given)
    solution = _fit.solve(responses, where, array.gains, coupling)
    calibrated = array.with_gains(_scaled(solution.gains))
    if coupling:
        calibrated = calibrated.with_coupling(solution.mixing)

    kept = solution.weights > 0
    judges = np.flatnonzero(kept)[np.argsort(-np.linalg.norm(responses[:, kept], axis=0))]
    judges = judges[: max(len(judges) // 3, _FEWEST_JUDGES)]
    old = Directions(bare, given[:, judges]).fit(responses[:, judges] / array.gains[:, None])
    # A fit flatters its own frames. Akaike's final prediction error allows for that.
    equations = kept.sum() * (2 * len(array) - 2) - where.unknown[:, kept].sum()
    spare, after = equations - solution.unknowns, np.nan
    if spare > 0:
        after = solution.fitted.misfit[judges].mean() * (equations + solution.unknowns) / spare
    before, after = float(old.misfit.mean()), min(float(after), 1.0)

    used, angles = found.usable.copy(), np.full((2, len(found.usable)), np.nan)
    used[found.usable] = kept
    angles[:, used] = solution.fitted.places[:DISTANCE, kept]
    doubts = [
        *_about_open_modes(solution, where),
        *_about_misfit(before, after, coupling),
        *_about_references(solution, where, np.flatnonzero(found.usable)),
    ]
    return Calibration(
        calibrated,
        before,
        after,
        frozen(angles[AZIMUTH]),
        frozen(angles[ELEVATION]),
        frozen(used),
        solution.open_modes.shape[1],
        (*doubts, *_few(found.doubts)),
    )


def _about_open_modes(solution: _fit.Solution, where: Directions) -> list[str]:
    count = solution.open_modes.shape[1]
    if not count:
        return []
    if solution.mixing is not None:
        return [
            f"the data leave {count} combinations of the coupling undetermined, which are kept "
            "small, so bearings unlike these may be off; add known bearings all round, at least "
            f"{len(solution.gains) + 1} in all"
        ]
    axis = "direction" if where.unknown[AZIMUTH].all() else "elevation"
    return [
        "the data cannot tell a phase slope across the channels from a turn of the whole array, "
        f"so the slope is kept, and every bearing may be off alike; add a frame of known {axis}"
    ]


def _about_misfit(before: float, after: float, coupling: bool) -> list[str]:
    causes = "they hold echoes or much noise, or a direction or the geometry is wrong"
    causes += ", or the antennas couple" * (not coupling)
    if after > max(_WORSE * before, 1e-9):
        return [
            f"the new array is likely to be worse than the old, with a misfit of {after:.2g} "
            f"against {before:.2g}: the frames are too few, {causes}; keep the old one"
        ]
    if after > _POOR_MISFIT:
        return [
            f"the frames do not agree on one array, and leave a misfit of {after:.2g}: {causes}"
        ]
    return []


def _about_references(
    solution: _fit.Solution, where: Directions, numbers: NDArray[np.intp]
) -> list[str]:
    """Frames of known direction that the others contradict."""
    misfit, known = solution.fitted.misfit, where.known
    odd = np.flatnonzero(known & _fit.outlying(misfit))
    return list(
        _few(
            [
                f"frame {numbers[k]} is not one path from {where.given[AZIMUTH, k]:g}°, for it "
                f"leaves a misfit of {misfit[k]:.2g}: it holds an echo, or its direction is wrong. "
                + ("Every bearing may be off" if solution.weights[k] else "It is left out")
                for k in odd
            ]
        )
    )


def _ideal_response(array: Array, place: Floats) -> Complexes:
    response = Directions(array.with_gains(None), place[:, None]).response(place[:, None])[:, 0]
    nulls = abs(response) <= DEAD_AMPLITUDE * np.median(abs(response))
    if nulls.any():
        raise ValueError(
            f"the steering table has a null at {place[AZIMUTH]:g}° in {name_channels(nulls)}; "
            "calibrate from another direction"
        )
    return response


def _misfits(signatures: Complexes, responses: Complexes) -> Floats:
    shares: Floats = (1 - abs(along(unit(responses), unit(signatures))) ** 2).clip(0)
    return shares


def _scaled(gains: Complexes) -> Complexes:
    scaled: Complexes = gains * np.exp(-1j * np.angle(gains[0])) / np.sqrt(np.mean(abs(gains) ** 2))
    return scaled


def _few(doubts: list[str]) -> tuple[str, ...]:
    more = len(doubts) - _MOST_DOUBTS
    return (*doubts[:_MOST_DOUBTS], *[f"{more} more frames are as doubtful"] * (more > 0))
