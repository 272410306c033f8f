"""How often the search misses the best fit, over seeded random scenes of several families.

On a sound array a search has failed if a general-purpose optimiser, started from the truth, reaches
a clearly lower cost than the estimator's answer has, or if the answer has a source too many. Where
the array has errors, or sources are circular, echoes or off in frequency, that cost does not apply:
there a search has failed if the count is wrong or a source is missed. In the mixes, which
bring those effects together, each transmitter counts once, by its strongest path. The cost shares
no code with the library.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.signal import resample_poly
from tqdm import tqdm

import ncbsbl

Rng = np.random.Generator

# In nats. Two fits of one minimum agree to far less, and a lost source costs far more.
CLEARLY_WORSE = 1.0
# In nats: above the count's charge for a source in any of these scenes.
WORTH_COUNTING = 20.0
# A source is found if an answer's steering vector holds this share of its own.
SAME_DIRECTION = 0.9


@dataclass(frozen=True)
class Scene:
    array: ncbsbl.Array
    snapshots: int
    snr_db: float
    doa: np.ndarray
    phase: np.ndarray
    power: np.ndarray
    elevation: np.ndarray | float = 0.0
    gains: np.ndarray | None = None  # Errors that the estimator is not told of.
    waveforms: dict[str, Any] = field(default_factory=dict)  # For `simulate`.
    options: dict[str, Any] = field(default_factory=dict)  # For `Estimator`.
    unreported: int = 0  # The last sources, which are outside the sector.

    @property
    def count(self) -> int:
        return len(self.doa) - self.unreported

    @property
    def has_cost(self) -> bool:
        return self.gains is None and not self.waveforms and not self.unreported

    def draw(self, rng: Rng) -> np.ndarray:
        return ncbsbl.simulate(
            self.array.with_gains(self.gains),
            self.doa,
            self.phase,
            snr_db=self.snr_db,
            n_snapshots=self.snapshots,
            power=self.power,
            elevation_deg=self.elevation,
            seed=rng,
            **self.waveforms,
        )


@dataclass(frozen=True)
class Mix(Scene):
    """Transmitters of several modulations. Each may move, start late, and have a late echo."""

    echo_doa: np.ndarray = field(default_factory=lambda: np.zeros(0))  # NaN for none.
    travel_deg: float = 0.0  # The most, over a frame.
    envelopes: np.ndarray | None = None  # A row for each, with one snapshot more than the frame.
    noise_db: np.ndarray | float = 0.0  # A column, of each channel.

    def draw(self, rng: Rng) -> np.ndarray:
        step, time = int(rng.choice([3, 4, 6])), np.linspace(-0.5, 0.5, self.snapshots)
        z = np.zeros((len(self.array), self.snapshots), complex)
        for k, (doa, echo_doa) in enumerate(zip(self.doa, self.echo_doa, strict=True)):
            sent = np.sqrt(self.power[k]) * modulated(rng, self.snapshots + 1, step)
            if self.envelopes is None:
                sent[: int(rng.choice([0, 0, 0, self.snapshots // 3]))] = 0
            else:
                sent *= self.envelopes[k]
            path = doa + rng.choice([0, self.travel_deg]) * rng.uniform(-1, 1) * time
            z += self.array.steering(path) * sent[1:]
            if not np.isnan(echo_doa):
                lag = rng.uniform(0, 0.12) * step
                bounce = rng.uniform(0.2, 0.55) * np.exp(2j * np.pi * rng.random())
                z += self.array.steering(echo_doa) * bounce * (sent[1:] - lag * np.diff(sent))
        hiss = ncbsbl.simulate(
            self.array, [], [], snr_db=self.snr_db, n_snapshots=self.snapshots, seed=rng
        )
        return np.reshape(self.gains, (-1, 1)) * z + 10 ** (self.noise_db / 20) * hiss


def modulated(rng: Rng, length: int, step: int) -> np.ndarray:
    """BPSK, QPSK, 16-QAM, FM or noise, of power 1 and `step` samples a symbol, off tune."""
    count, kind = length // step + 1, rng.integers(5)
    parts = [[-1, 1], [-1, 1], [-3, -1, 1, 3], [-1, 0, 1], rng.standard_normal(count)][kind]
    symbols = rng.choice(parts, (count, 2)) @ [1, 1j * (kind > 0)]
    wave = resample_poly(symbols, step, 1)[:length]
    if kind == 3:
        wave = np.exp(1.5j * np.cumsum(wave.real) / step)
    turns = rng.random() + rng.uniform(-0.1, 0.1) / step * np.arange(length)
    return wave * np.exp(2j * np.pi * turns) / np.sqrt(np.mean(abs(wave) ** 2))


def anywhere(rng: Rng, array: ncbsbl.Array, sources: int, edge_deg: float) -> Scene:
    """0 to 30 dB, 10 to 200 snapshots, and powers within 10 dB."""
    snapshots, snr_db = int(rng.choice([10, 20, 50, 200])), rng.uniform(0, 30)
    doa = rng.uniform(-edge_deg, edge_deg, sources)
    phase = rng.uniform(-np.pi / 2, np.pi / 2, sources)
    return Scene(array, snapshots, snr_db, doa, phase, 10 ** rng.uniform(-0.5, 0.5, sources))


def line(rng: Rng) -> Scene:
    return anywhere(rng, ncbsbl.ula(int(rng.integers(4, 33))), int(rng.integers(1, 6)), 70)


def circle(rng: Rng) -> Scene:
    sensors = int(rng.integers(5, 17))
    return anywhere(rng, ncbsbl.uca(sensors, 0.07 * sensors), int(rng.integers(1, 5)), 180)


def plane(rng: Rng) -> Scene:
    scene = anywhere(rng, ncbsbl.ura(*map(int, rng.integers(3, 6, 2))), rng.integers(1, 5), 180)
    elevation = rng.uniform(20, 80, scene.count)
    return replace(scene, elevation=elevation, options={"elevation": (0, 90)})


def apart(rng: Rng, sensors: int, sources: int) -> Scene:
    """On a line, with each source in a slice of sine of its own."""
    sines = (np.arange(sources) + rng.uniform(0.3, 0.7, sources)) / sources * 1.7 - 0.85
    scene = anywhere(rng, ncbsbl.ula(sensors), sources, 0)
    return replace(scene, doa=np.degrees(np.arcsin(sines)), snr_db=scene.snr_db + 10)


def crowded(rng: Rng) -> Scene:
    sensors = int(rng.integers(4, 9))
    scene = apart(rng, sensors, int(rng.integers(sensors, 2 * sensors - 2)))
    return replace(scene, snapshots=300)


def brief(rng: Rng) -> Scene:
    scene = apart(rng, int(rng.integers(8, 17)), int(rng.integers(1, 5)))
    return replace(scene, snapshots=int(rng.integers(1, 4)))


def roomy(rng: Rng) -> Scene:
    return apart(rng, int(rng.integers(6, 25)), int(rng.integers(1, 4)))


def channel_errors(rng: Rng) -> Scene:
    """Of 0.5 dB and 5°, with powers within 20 dB, and circular sources in half of the scenes."""
    scene = roomy(rng)
    level, angle = rng.standard_normal((2, len(scene.array)))
    return replace(
        scene,
        power=scene.power**2,
        gains=10 ** (0.5 * level / 20) * np.exp(1j * np.radians(5) * angle),
        waveforms={"modulation": rng.choice(["bpsk", "qpsk"])},
    )


def circular(rng: Rng) -> Scene:
    return replace(roomy(rng), waveforms={"modulation": "qpsk"})


def echoes(rng: Rng) -> Scene:
    scene = roomy(rng)
    return replace(scene, power=scene.power**1.5, waveforms={"correlation": 1.0})


def carriers(rng: Rng) -> Scene:
    """Up to more sources than sensors. In a third of the scenes they share an offset."""
    scene = [roomy, circle_apart, many][rng.integers(3)](rng)
    offsets = rng.uniform(-0.25, 0.25, 1 if rng.random() < 1 / 3 else scene.count)
    return replace(scene, waveforms={"carrier_offset": offsets})


def circle_apart(rng: Rng) -> Scene:
    scene = circle(rng)
    slices = np.arange(scene.count) + rng.uniform(0.2, 0.8, scene.count)
    return replace(scene, doa=360 * slices / scene.count - 180, snr_db=scene.snr_db + 5)


def many(rng: Rng) -> Scene:
    sensors = int(rng.integers(4, 9))
    return replace(apart(rng, sensors, sensors + int(rng.integers(-1, 2))), snapshots=500)


def jammed(rng: Rng) -> Scene:
    scene = apart(rng, int(rng.integers(8, 25)), int(rng.integers(2, 5)))
    doa, power = scene.doa / 2, scene.power.copy()
    doa[-1], power[-1] = rng.uniform(42, 85), 10 ** rng.uniform(0, 3)
    return replace(scene, doa=doa, power=power, options={"sector": (-35, 35)}, unreported=1)


def mixes(rng: Rng) -> Scene:
    """On a line or a circle, with errors of 0.3 dB and 3°. Every path has a slice of its own."""
    sensors, count = int(rng.integers(8, 17)), int(rng.integers(1, 4))
    places = rng.permutation((np.arange(6) + rng.uniform(0.3, 0.7, 6)) / 3 - 1)
    if rng.random() < 0.5:
        array, doa = ncbsbl.ula(sensors), np.degrees(np.arcsin(0.85 * places))
    else:
        array, doa = ncbsbl.uca(sensors, 0.075 * sensors), 180 * places
    level, angle = rng.standard_normal((2, sensors))
    return Mix(
        array,
        int(rng.choice([300, 1000, 4000])),
        rng.uniform(10, 20),
        doa[:count],
        np.zeros(count),
        10 ** rng.uniform(-0.7, 0.7, count),
        gains=10 ** (0.3 * level / 20) * np.exp(1j * np.radians(3) * angle),
        echo_doa=np.where(rng.random(count) < 0.5, doa[3 : 3 + count], np.nan),
        travel_deg=15 / sensors,
    )


def bursts(rng: Rng) -> Scene:
    """Mixes of still transmitters that take turns, are on together, are pulsed, or fade."""
    scene = mixes(rng)
    time, each = np.arange(scene.snapshots + 1) / (scene.snapshots + 1), np.c_[: scene.count]
    rays = np.exp(2j * np.pi * np.outer(rng.uniform(-3, 3, 8), time))
    envelopes = [
        np.floor(time * scene.count) == each,
        (abs(time - 0.4) < 0.15) & (each >= 0),
        (4 * time + rng.random(each.shape)) % 1 < 0.2,
        np.exp(2j * np.pi * rng.random((scene.count, 8))) @ rays / np.sqrt(8),
    ][rng.integers(4)]
    return replace(scene, envelopes=envelopes, travel_deg=0.0)


def noisy_channels(rng: Rng) -> Scene:
    """Mixes whose channels' noise scatters by 1.5 dB, with up to 15 dB more in one."""
    scene = mixes(rng)
    noise_db = rng.normal(0, 1.5, (len(scene.array), 1))
    noise_db[rng.integers(len(noise_db))] += rng.uniform(0, 15)
    return replace(scene, noise_db=noise_db)


FAMILIES: dict[str, Callable[[Rng], Scene]] = {
    family.__name__: family
    for family in (
        *(line, circle, plane, crowded, brief, channel_errors),
        *(circular, echoes, carriers, jammed, mixes, bursts, noisy_channels),
    )
}


def real_form(x: np.ndarray) -> np.ndarray:
    return np.vstack([x.real, x.imag])


def phases(scene: Scene, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """At each sensor, for angles in radians."""
    level = np.cos(elevation)
    toward = [level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]
    return 2 * np.pi * scene.array.positions @ toward


def gaussian_cost(f: np.ndarray, noise: float, y: np.ndarray) -> tuple[float, np.ndarray]:
    """For the covariance f fᵀ + noise I; and twice the cost's derivative by that."""
    c = f @ f.T + noise * np.eye(len(f))
    inverse, count = np.linalg.inv(c), y.shape[1]
    solved = inverse @ y
    cost = (count * np.linalg.slogdet(c)[1] + (y * solved).sum()) / 2
    return cost, count * inverse - solved @ solved.T


def cost_and_gradient(scene: Scene, y: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray]:
    """For x = (azimuth, elevation, φ, log amplitude) of each source, and then log noise power."""
    (azimuth, elevation, phase, log_amplitude), noise = x[:-1].reshape(4, -1), np.exp(x[-1]) / 2
    b = np.exp(log_amplitude + 1j * (phases(scene, azimuth, elevation) - phase))
    cost, slope = gaussian_cost(real_form(b), noise, y)
    turning = np.cos(elevation) * phases(scene, azimuth + np.pi / 2, 0 * elevation)
    rising = phases(scene, azimuth, elevation + np.pi / 2) * ("elevation" in scene.options)
    pull = slope @ real_form(b)
    parts = [(pull * real_form(d * b)).sum(0) for d in (1j * turning, 1j * rising, -1j, 1)]
    return cost, np.concatenate([*parts, [noise * np.trace(slope) / 2]])


def best_cost(scene: Scene, z: np.ndarray) -> float:
    angles = np.radians(np.broadcast_arrays(scene.doa, scene.elevation))
    noise = -scene.snr_db / 10 * np.log(10)
    truth = np.concatenate([*angles, scene.phase, np.log(scene.power) / 2, [noise]])
    cost = partial(cost_and_gradient, scene, real_form(z))
    return minimize(cost, truth, jac=True, method="BFGS").fun


def cost_of(result: ncbsbl.Result, scene: Scene, z: np.ndarray) -> float:
    """An answer with too few sources may have merged two, so it keeps its second axes."""
    angles = np.radians([result.doa_deg, result.elevation_deg])
    b = np.sqrt(result.power) * np.exp(
        1j * (phases(scene, *angles) - np.nan_to_num(result.phase_rad))
    )
    if len(result.doa_deg) < scene.count:
        share = np.where(np.isnan(result.phase_rad), 0.5, (1 + result.noncircularity) / 2)
        b = np.hstack([np.sqrt(share) * b, 1j * np.sqrt(1 - share) * b])
    noise = result.noise_power / 2
    if z.shape[1] == 1:  # A cell reports the unbiased noise power, not the cost's own minimum.
        count = len(result.doa_deg)
        noise *= max(2 * len(z) - 3 * count, 1) / max(2 * len(z) - count, 1)
    return gaussian_cost(real_form(b), noise, real_form(z))[0]


def fault(result: ncbsbl.Result, scene: Scene, z: np.ndarray, best: float | None) -> str | None:
    bearings = result.doa_deg
    if isinstance(scene, Mix):
        groups = range(len(set(result.group)))
        bearings = bearings[[np.argmax(result.power * (result.group == g)) for g in groups]]
    missing = scene.count - len(bearings)
    if missing < 0 or (missing > 0 and best is None):
        return f"{len(bearings)} sources"
    if best is not None:
        excess = cost_of(result, scene, z) - best
        allowed = CLEARLY_WORSE + WORTH_COUNTING * missing
        return None if excess <= allowed else f"{excess:.1f} nats worse"
    truth, found = (scene.array.steering(doa) for doa in (scene.doa[: scene.count], bearings))
    shares = abs(truth.conj().T @ found / len(truth)) ** 2
    return None if shares.max(1).min() > SAME_DIRECTION else "a source missed"


def answer(scene: Scene, z: np.ndarray, given: bool) -> ncbsbl.Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncbsbl.EstimationWarning)
        count = scene.count if given else None
        return ncbsbl.estimate(z, scene.array, n_sources=count, **scene.options)


def trials(family: str, scenes: int, seed: int) -> Iterator[tuple[Scene, np.ndarray, float | None]]:
    for number in range(scenes):
        rng = np.random.default_rng([seed, number])
        scene = FAMILIES[family](rng)
        z = scene.draw(rng)
        yield scene, z, best_cost(scene, z) if scene.has_cost else None


def failures(family: str, scenes: int, seed: int) -> tuple[list[str], list[str]]:
    """With the count given, and with the count found."""
    lists: tuple[list[str], list[str]] = [], []
    bar = tqdm(trials(family, scenes, seed), family, scenes, leave=False, disable=None)
    for number, (scene, z, best) in enumerate(bar):
        for given, failed in zip((True, False), lists, strict=True):
            result = answer(scene, z, given)
            if why := fault(result, scene, z, best):
                failed.append(
                    f"{family} {number}: {why}; {z.shape}, {scene.snr_db:.0f} dB, "
                    f"{np.sort(scene.doa).round(1)} gave {result.doa_deg.round(1)} {result.flags!r}"
                )
    return lists


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--scenes", type=int, default=1000, help="of each family")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--list", action="store_true", help="describe each failure")
    arguments = parser.parse_args()
    if not set(arguments.families) <= set(FAMILIES):
        parser.error(f"the families are {', '.join(FAMILIES)}")
    print(f"{f'failures in {arguments.scenes}':20} count given  count found")
    for family in arguments.families or FAMILIES:
        given, found = failures(family, arguments.scenes, arguments.seed)
        print(f"{family:20} {len(given):11} {len(found):12}", flush=True)
        if arguments.list:
            print(*given, *found, sep="\n")


if __name__ == "__main__":
    main()
