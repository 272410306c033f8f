"""Writers of every capture format, from the formats' specifications and not from our readers."""

import hashlib
import json
import struct
import tarfile

import h5py
import numpy as np
import scipy.io
import sigmf
import soundfile

CARRIER = 433e6
WAVELENGTH = 299_792_458.0 / CARRIER


def noise(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def line_m(sensors):
    """The paper's half-wavelength line, in metres."""
    return [[0.0, -0.5 * WAVELENGTH * k, 0.0] for k in range(sensors)]


def quantise(samples, dtype):
    """I/Q pairs in the order of `samples`, with ±1 at the full scale of an integer type."""
    dtype = np.dtype(dtype)
    pairs = np.stack([samples.real, samples.imag], axis=-1).astype(np.float64)
    if dtype.kind != "f":
        half = 2.0 ** (8 * dtype.itemsize - 1)
        pairs = np.rint(pairs * half + (half - 0.5) * (dtype.kind == "u"))
    return pairs.astype(dtype).tobytes()


def write_mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored = value.T  # MATLAB is column-major.
            if value.dtype.kind == "c":
                part = value.real.dtype
                stored = np.rec.fromarrays(
                    [stored.real, stored.imag], [("real", part), ("imag", part)]
                )
            file.create_dataset(name, data=stored, compression="gzip")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def kraken_frame(z, *, kind=0, sync=(1, 1), depth=32, hertz=CARRIER, overdrive=0, noise_on=0):
    """One frame, with the padding of a 64-bit C struct spelled out."""
    header = struct.pack(
        "<II16sIII4xQQQI4xQIIQIII32IIIII192II",
        *(0x2BF7B95A, kind, b"kraken5", 0, len(z), 0),
        *(int(hertz), 2_400_000, 1_200_000, z.shape[1], 1_700_000_000_000, 5, 5, 0),
        *(3, depth, overdrive, *[140] * 32, *sync, 6, noise_on, *[0] * 192, 7),
    )
    assert len(header) == 1024
    return header + quantise(z, "<f4" if depth == 32 else "u1")


def write_sigmf(base, z, *, captures=({},), datatype="cf32_le", part="<f4", **info):
    """A recording written by hand. In keywords, `core_x` stands for "core:x"."""
    base.with_suffix(".sigmf-data").write_bytes(quantise(z.T, part))
    meta = {
        "global": {
            "core:datatype": datatype,
            "core:version": "1.2.0",
            "core:num_channels": len(z),
            **{key.replace("_", ":", 1): value for key, value in info.items()},
        },
        "captures": [{"core:sample_start": 0, **capture} for capture in captures],
        "annotations": [],
    }
    base.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return base.with_suffix(".sigmf-meta")


def write_collection(path, metas, *, pairs=False, geometry=None):
    streams = [[m.stem, hashlib.sha512(m.read_bytes()).hexdigest()] for m in metas]
    if not pairs:
        streams = [{"name": name, "hash": digest} for name, digest in streams]
    collection = {"core:version": "1.2.0", "core:streams": streams}
    if geometry is not None:
        collection["spatial:element_geometry"] = geometry
    path.write_text(json.dumps({"collection": collection}))
    return path


def write_tar(path, files, mode="w"):
    with tarfile.open(path, mode) as tar:
        for file in files:
            tar.add(file, f"inner/{file.name}")
    return path


def save_in_every_format(folder, z):
    """Each format's name, with the files that hold `z`, which must lie within ±1."""
    saved = {}

    def save(name, write):
        with open(folder / name, "wb") as file:
            write(file)
        saved[name] = [folder / name]

    save("rows.npy", lambda f: np.save(f, z))
    save("COLUMNS.NPY", lambda f: np.save(f, np.ascontiguousarray(z.T).astype(">c16")))
    save("fortran.npy", lambda f: np.save(f, np.asfortranarray(z)))
    save("plain.npz", lambda f: np.savez(f, fs=1e6, anything=z, truth=[10.0, 30.0]))
    save("packed.npz", lambda f: np.savez_compressed(f, z.T))
    save("v4.mat", lambda f: scipy.io.savemat(f, {"X": z}, format="4"))
    save("v5.MAT", lambda f: scipy.io.savemat(f, {"X": z.T, "note": "text", "fc": 1e9}))
    save("v7.mat", lambda f: scipy.io.savemat(f, {"run": {"x": z, "n": 3}}, do_compression=True))
    saved["v73.mat"] = [write_mat73(folder / "v73.mat", x=z.T, fc=np.ones((1, 1)))]
    for name, part in {"all.cf32": "<f4", "all.CI16": "<i2", "all.cu8": "u1"}.items():
        save(name, lambda f, part=part: f.write(quantise(z.T, part)))
    save("kraken.iqf", lambda f: f.write(kraken_frame(z)))
    save("kraken8.iqf", lambda f: f.write(kraken_frame(z, depth=8) + bytes(1 << 18)))

    with h5py.File(folder / "plain.h5", "w") as file:
        file.create_dataset("run/iq", data=z, compression="gzip")
    pairs = np.frombuffer(quantise(z.T, "<i2"), "<i2").reshape(-1, 2 * len(z))
    soundfile.write(folder / "pairs.wav", pairs, 48000)
    saved |= {name: [folder / name] for name in ("plain.h5", "pairs.wav")}
    saved["stereo FLAC"] = [folder / f"iq{k}.flac" for k in range(len(z))]
    for k, path in enumerate(saved["stereo FLAC"]):
        soundfile.write(path, pairs[:, 2 * k : 2 * k + 2], 48000)
    if len(z) <= 4:  # FLAC holds 8 channels.
        save("pairs.flac", lambda f: soundfile.write(f, pairs, 48000, format="FLAC"))

    saved["one a channel"] = [folder / f"ch{k}.cfile" for k in range(len(z))]
    for path, row in zip(saved["one a channel"], z, strict=True):
        path.write_bytes(quantise(row, "<f4"))

    # A recording and an archive by the sigmf package itself, and a collection by hand.
    geometry = [{"point": point} for point in line_m(len(z))]
    (folder / "own.sigmf-data").write_bytes(quantise(z.T, ">i2"))
    extensions = [{"name": "spatial", "version": "1.1.0", "optional": False}]
    info = {"core:datatype": "ci16_be", "core:num_channels": len(z), "core:extensions": extensions}
    info["core:version"] = "1.2.0"
    recording = sigmf.SigMFFile(data_file=folder / "own.sigmf-data", global_info=info)
    recording.add_capture(0, {"core:frequency": CARRIER, "spatial:element_geometry": geometry})
    recording.tofile(folder / "own.sigmf-meta")
    recording.archive(str(folder / "archive.sigmf"))
    tuned = [{"core:frequency": CARRIER}]
    metas = [write_sigmf(folder / f"e{k}", z[k : k + 1], captures=tuned) for k in range(len(z))]
    collection = write_collection(folder / "set.sigmf-collection", metas, geometry=geometry)
    members = [collection, *metas, *(meta.with_suffix(".sigmf-data") for meta in metas)]
    write_tar(folder / "set.sigmf", members)
    write_tar(folder / "set.sigmf.gz", members, "w:gz")
    for name in ("own.sigmf-meta", "own.sigmf-data", "archive.sigmf", "set.sigmf-collection"):
        saved[name] = [folder / name]
    return saved | {name: [folder / name] for name in ("set.sigmf", "set.sigmf.gz")}
