"""The build's search for Eigen, on a package that holds no headers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DEPENDENCIES = Path(__file__).parents[1] / "cmake" / "dependencies.cmake"
TOOLS = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
CMAKE, NINJA = (shutil.which(name, path=TOOLS) for name in ("cmake", "ninja"))


@pytest.mark.skipif(not (CMAKE and NINJA) or os.name != "posix", reason="needs CMake, Ninja and sh")
@pytest.mark.parametrize("given_by", ["NCBSBL_HOST_PYTHON", "Eigen3_DIR"])
def test_eigen_is_found_on_a_path_with_backslashes(tmp_path, given_by):
    site = tmp_path / "Users" / "Lib"
    package = site / "cmeel.prefix" / "share" / "eigen3" / "cmake"
    package.mkdir(parents=True)
    (package / "Eigen3ConfigVersion.cmake").write_text(
        "set(PACKAGE_VERSION 3.4.0)\nset(PACKAGE_VERSION_COMPATIBLE TRUE)\n"
    )
    (package / "Eigen3Config.cmake").write_text(
        "add_library(Eigen3::Eigen INTERFACE IMPORTED)\n"
        "target_include_directories(Eigen3::Eigen INTERFACE /stand-in)\n"
    )
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.21)\nproject(probe NONE)\n"
        f'include("{DEPENDENCIES}")\nmessage(STATUS "took ${{ncbsbl_eigen_include}}")\n'
    )
    site, package = (str(path).replace("/", "\\") for path in (site, package))
    python = tmp_path / "python"
    python.write_text(f"#!/bin/sh\nprintf %s '{site}'\n")
    python.chmod(0o755)
    setting = f"-D{given_by}:STRING={package if given_by == 'Eigen3_DIR' else python}"
    command = [CMAKE, "-S.", "-Bbuild", "-GNinja", f"-DCMAKE_MAKE_PROGRAM={NINJA}", setting]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "took /stand-in" in done.stdout, done.stderr
