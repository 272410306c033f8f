"""The count on imperfect receivers, and how well the flags tell a wrong count from a right one.

Scenes that need `remove_dc` or `background` are solved with it and without, and the flags are
scored on both. For comparison, each scene is also solved with `adapt` and `carriers` off.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import ncbsbl
from ncbsbl import Flag

Rng = np.random.Generator


@dataclass(frozen=True)
class Scene:
    name: str
    impairments: Callable[[Rng, int], dict[str, Any]]  # For `simulate`, given the sensors.
    snapshots: int = 500
    snr_db: float = 10
    sources: bool = True
    glitch: float = 0
    cure: str | None = None  # An option that the scene needs.

    def draw(self, rng: Rng, array: ncbsbl.Array, doa: list[float], snapshots: int) -> np.ndarray:
        phase = rng.uniform(0, np.pi, len(doa))
        impairments = self.impairments(rng, len(array))
        z = ncbsbl.simulate(
            array, doa, phase, snr_db=self.snr_db, n_snapshots=snapshots, seed=rng, **impairments
        )
        z[rng.integers(len(z)), rng.integers(snapshots)] += self.glitch
        return z


def fixed(**impairments: Any) -> Callable[[Rng, int], dict[str, Any]]:
    return lambda rng, sensors: impairments


def uneven(db: float) -> Callable[[Rng, int], dict[str, Any]]:
    return lambda rng, sensors: {"channel_noise_db": rng.uniform(-db, db, sensors)}


def own_imbalance(rng: Rng, sensors: int) -> dict[str, Any]:
    return {"iq_gain": rng.normal(1, 0.05, sensors), "iq_skew_deg": rng.normal(0, 3, sensors)}


def own_offsets(rng: Rng, sensors: int) -> dict[str, Any]:
    return {"dc_offset": 0.35 * rng.standard_normal(2 * sensors).view(complex)}


def everything(rng: Rng, sensors: int) -> dict[str, Any]:
    others = {"bandwidth": 0.5, "impulse_dof": 4.0}
    return uneven(3)(rng, sensors) | own_imbalance(rng, sensors) | others


SCENES = [
    Scene("clean", fixed()),
    *(
        Scene(f"noise alone in 1/{k} of the band", fixed(bandwidth=1 / k), 1000, sources=False)
        for k in (2, 4, 16)
    ),
    *(Scene(f"1/{k} of the band", fixed(bandwidth=1 / k), 1000) for k in (4, 16)),
    Scene("1/100 of the band, 20,000 snapshots", fixed(bandwidth=0.01), 20_000),
    Scene("one sample of 300", fixed(), glitch=300),
    Scene("one sample of 300, 20 snapshots", fixed(), 20, glitch=300),
    Scene("Student's t noise, 2.5 degrees", fixed(impulse_dof=2.5)),
    Scene("channel noise ±1 dB, 30,000 snapshots", uneven(1), 30_000, 0),
    Scene("channel noise ±10 dB", uneven(10), snr_db=0),
    Scene("channel noise ±10 dB, noise alone", uneven(10), sources=False),
    Scene("I/Q 5 % and 3°, noise alone", fixed(iq_gain=1.05, iq_skew_deg=3), 20_000, 0, False),
    Scene("I/Q of each channel, noise alone", own_imbalance, 20_000, sources=False),
    Scene("I/Q of each channel", own_imbalance, 20_000),
    Scene("filter, impulses, uneven noise and I/Q", everything, 5000, 0),
    Scene("a common DC offset", fixed(dc_offset=0.5), cure="remove_dc"),
    Scene("a DC offset in each channel", own_offsets, cure="remove_dc"),
    Scene("coloured noise", fixed(noise_correlation=0.5), snr_db=0, cure="background"),
]


def solve(scene: Scene, array: ncbsbl.Array, doa: list[float], frames: int) -> list[Any]:
    """With the scene's cure, and with the defaults; and with no adaptation."""
    rng = np.random.default_rng(0)
    z = np.array([scene.draw(rng, array, doa, scene.snapshots) for _ in range(frames)], "c8")
    cures = {None: {}, "remove_dc": {"remove_dc": True}}
    if scene.cure == "background":
        cures["background"] = {"background": scene.draw(rng, array, [], 10 * scene.snapshots)}
    options = cures[scene.cure], {}, {"adapt": False, "carriers": False}
    return [ncbsbl.Estimator(array, **each).estimate_batch(z) for each in options]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=8)
    parser.add_argument("--doa", type=float, nargs="+", default=[-12.0, 22.0])
    parser.add_argument("--frames", type=int, default=200)
    arguments = parser.parse_args()
    array, outcomes = ncbsbl.ula(arguments.sensors), []
    print("| Scene | Right | Inside the 95 % bars | Right without adapting |\n|---|---|---|---|")
    for scene in SCENES:
        doa = sorted(arguments.doa) if scene.sources else []
        cured, default, plain = solve(scene, array, doa, arguments.frames)
        right = cured.count == len(doa)
        inside = "-"
        if doa and right.any():
            errors = abs(cured.doa_deg[right, : len(doa)] - doa)
            inside = f"{np.mean(errors < 1.96 * cured.doa_std_deg[right, : len(doa)]):.0%}"
        name = scene.name + (f", with `{scene.cure}`" if scene.cure else "")
        print(
            f"| {name} | {right.mean():.0%} | {inside} | {np.mean(plain.count == len(doa)):.0%} |"
        )
        for kind, batch in (("cured", cured), ("uncured", default))[: 2 if scene.cure else 1]:
            outcomes.append((kind, batch.count != len(doa), batch.flags))

    print("\n| Frames | Number | `DOUBTFUL_COUNT` | `POOR_FIT` |\n|---|---|---|---|")
    for name, kinds, is_wrong in (
        ("Right count", ("cured", "uncured"), False),
        ("Wrong count, with the cure", ("cured",), True),
        ("Wrong count, without `remove_dc` or `background`", ("uncured",), True),
    ):
        flags = np.concatenate([f[w == is_wrong] for kind, w, f in outcomes if kind in kinds])
        shares = (np.mean(flags & flag > 0) for flag in (Flag.DOUBTFUL_COUNT, Flag.POOR_FIT))
        print(f"| {name} | {len(flags)} |", *(f"{share:.1%} |" for share in shares))


if __name__ == "__main__":
    main()
