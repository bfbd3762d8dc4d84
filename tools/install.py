"""Build dopt and install it beside the running Python: python tools/install.py EXTRA

This is ``pip install ".[EXTRA]"`` made quick. It builds only the instruction set that this machine
uses, unless the environment variable DOPT_ISAS says otherwise. It keeps its tools, objects and
wheel under build/run, so the next build compiles only what changed. And it fetches the dependencies
while the compiler runs.
"""

import compileall
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "build" / "run" / sys.implementation.cache_tag
TOOLS = WORK / "tools"
BUILD_WHEEL = (
    "import json, sys; from scikit_build_core.build import build_wheel;"
    "build_wheel(sys.argv[1], json.loads(sys.argv[2]))"
)


def run(*command: str | Path, **options: Any) -> None:
    """Run Python, and show what it printed only if it fails."""
    done = subprocess.run(
        [sys.executable, *command], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options
    )
    if done.returncode != 0:
        printed = done.stdout.decode(errors="replace")
        raise SystemExit(f"{printed}\nThis step ended with status {done.returncode}.")


def run_with_tools_alone(code: str, *arguments: str | Path) -> None:
    """Hide the environment's own packages (-S), which pip is writing at the same time.

    scikit-build-core imports NumPy if it can, and a half-written NumPy kills the interpreter.
    """
    path = os.pathsep.join([str(TOOLS / "bin"), os.environ.get("PATH", os.defpath)])
    environment = {**os.environ, "PYTHONPATH": str(TOOLS), "PATH": path}
    run("-S", "-c", code, *arguments, cwd=ROOT, env=environment)


def pip_install(*arguments: str | Path) -> None:
    # Most of these modules are never imported, and Python compiles the others when they are.
    run("-m", "pip", "install", "--disable-pip-version-check", "--no-compile", *arguments)


def read_pyproject() -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        if not (WORK / "toml" / "tomli").exists():
            pip_install("--target", WORK / "toml", "tomli")
        sys.path.append(str(WORK / "toml"))
        import tomli as tomllib
    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def requirements_of(project: dict[str, Any], extra: str) -> Iterator[str]:
    itself = project["name"] + "["
    for requirement in project["optional-dependencies"][extra]:
        if requirement.startswith(itself):
            for other in requirement.removeprefix(itself).removesuffix("]").split(","):
                yield from requirements_of(project, other.strip())
        else:
            yield requirement


def build_wheel(requirements: list[str]) -> Path:
    stamp, wanted = TOOLS / "requirements.txt", "\n".join(requirements)
    if not stamp.exists() or stamp.read_text() != wanted:
        pip_install("--upgrade", "--target", TOOLS, *requirements, "cmake", "ninja")
        stamp.write_text(wanted)
    settings = {
        "build-dir": str(WORK / "cmake"),
        "cmake.define.DOPT_ISAS": os.environ.get("DOPT_ISAS") or "native",
        "cmake.define.pybind11_DIR": str(TOOLS / "pybind11" / "share" / "cmake" / "pybind11"),
    }
    folder = WORK / "dist"
    shutil.rmtree(folder, ignore_errors=True)
    run_with_tools_alone(BUILD_WHEEL, folder, json.dumps(settings))
    return next(folder.glob("*.whl"))


def install(extra: str) -> None:
    if not importlib.util.find_spec("pip"):  # as in an environment made by uv
        run("-m", "ensurepip", "--default-pip")
    pyproject = read_pyproject()
    project = pyproject["project"]
    with ThreadPoolExecutor() as pool:
        needed = [*project["dependencies"], *requirements_of(project, extra)]
        fetching = pool.submit(pip_install, *needed)
        wheel = build_wheel(pyproject["build-system"]["requires"])
        fetching.result()
        pip_install("--force-reinstall", "--no-deps", wheel)
    if extra == "test" and sys.dont_write_bytecode:  # else every test process compiles anew
        compileall.compile_dir(sysconfig.get_path("purelib"), quiet=2, workers=0)


if __name__ == "__main__":
    install(*sys.argv[1:])
