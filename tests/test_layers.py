"""The engine's folders follow the flow of a solve, and includes point only back along it."""

import re
from pathlib import Path

ENGINE = Path(__file__).parents[1] / "cpp" / "src" / "engine"
LAYERS = ["interface.hpp", "linalg", "data", "model", "noise", "search", "carriers", "paths"]
LAYERS += ["waveforms", "symbols", "report", "engine.cpp", "cells", "wideband"]


def test_includes_point_one_way():
    assert sorted(path.name for path in ENGINE.iterdir()) == sorted(LAYERS)
    forward = [
        f"{path.relative_to(ENGINE)} includes {folder}"
        for path in ENGINE.rglob("*.?pp")
        for folder in re.findall(r'#include "engine/([^/"]+)', path.read_text(encoding="utf-8"))
        if LAYERS.index(folder) > LAYERS.index(path.relative_to(ENGINE).parts[0])
    ]
    assert not forward
