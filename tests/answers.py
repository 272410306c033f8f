"""One frame of the paper's scene, and the comparison of two answers."""

from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ncbsbl
from scenes import frame

ULA = ncbsbl.ula(12)
Z = frame().astype(np.complex64).astype(complex)
PER_SOURCE = [field.name for field in fields(ncbsbl.BatchResult)][:8]
PER_FRAME = ["noise_power", "iterations", "converged", "model_fits", "model_error", "flags"]
both_methods = pytest.mark.parametrize("method", ["refined", "paper"])


def assert_same(result, other, tolerance=0.0):
    for name in PER_SOURCE + PER_FRAME:
        assert_allclose(
            getattr(result, name), getattr(other, name), tolerance, tolerance, err_msg=name
        )
