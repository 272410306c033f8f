"""Install the project in .venv, and run its C++ and Python tests. Arguments go to pytest."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TOOLS = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")
BUILD = "build/tests"


def run(tool: str, *arguments: str) -> None:
    print("+", tool, *arguments, flush=True)
    environment = os.environ | {"PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}"}
    status = subprocess.run([TOOLS / tool, *arguments], cwd=ROOT, env=environment).returncode
    if status:
        sys.exit(status)


if __name__ == "__main__":
    venv.create(TOOLS.parent, with_pip=True, symlinks=os.name != "nt")
    install = ("python", "-m", "pip", "install", "-q")
    run(*install, "cmake", "ninja", "cmeel-eigen>=3.4,<4")
    # With the same copy of Eigen, a compiler cache can share the core between the two builds.
    eigen = next(TOOLS.parent.glob("**/cmeel.prefix/share/eigen3/cmake"))
    run(*install, ".[test]", f"--config-settings=cmake.define.Eigen3_DIR={eigen}")
    run(
        "cmake", "-S", ".", "-B", BUILD, "-G", "Ninja", "-DNCBSBL_TESTS=ON", f"-DEigen3_DIR={eigen}"
    )
    run("cmake", "--build", BUILD)
    run("ctest", "--test-dir", BUILD, "--output-on-failure", "--no-tests=error")
    run("python", "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", *sys.argv[1:])
