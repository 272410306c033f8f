"""Optional dependencies, imported on first use."""

import importlib
from typing import Any

# Top-level module: (its requirement for pip, the extra of ncbsbl that brings it).
_SOURCES = {
    "dask": ('"dask[array]"', "dask"),
    "h5py": ("h5py", "hdf5"),
    "matplotlib": ("matplotlib", "plot"),
    "scipy": ("scipy", "matlab"),
    "sigmf": ("sigmf", "sigmf"),
    "soundfile": ("soundfile", "sound"),
}


def require(module: str, purpose: str, extra: str | None = None) -> Any:
    """Import `module`, or say what `purpose` needs and how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        requirement, usual = _SOURCES[package]
        raise ImportError(
            f"{purpose} needs {package} ({error}); run: pip install {requirement}, "
            f'or in a clone of ncbsbl: pip install ".[{extra or usual}]"',
            name=package,
        ) from error
