"""The build backend: scikit-build-core, with Eigen's headers vendored into the source archive.

Run as a script, which is what CMake does, it only vendors them.
"""

import importlib
import importlib.metadata
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

EIGEN_REQUIREMENT = "cmeel-eigen==3.4.1"
DESTINATION = Path(__file__).resolve().parents[1] / "cpp" / "third_party" / "eigen"


def _headers(search_path: list[str]) -> Path | None:
    name, version = EIGEN_REQUIREMENT.split("==")
    for package in importlib.metadata.distributions(name=name, path=search_path):
        if package.version == version:
            return Path(str(package.locate_file("cmeel.prefix/include/eigen3/Eigen")))
    return None


def vendor_eigen() -> None:
    """Copy the headers from the installed requirement, or have pip fetch it."""
    if (DESTINATION / "Eigen" / "Core").exists():
        return
    with tempfile.TemporaryDirectory() as folder:
        headers = _headers(sys.path)
        if headers is None:
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", folder, EIGEN_REQUIREMENT], check=True)
            headers = _headers([folder])
        if headers is None:
            raise SystemExit(f"could not find Eigen's headers in {EIGEN_REQUIREMENT}")
        # Copied aside first, so that an interrupted copy is not taken for a whole one.
        partial = DESTINATION / "partial"
        shutil.copytree(headers, partial, dirs_exist_ok=True)
        partial.rename(DESTINATION / "Eigen")


def __getattr__(hook: str) -> Any:
    if hook == "build_sdist":
        vendor_eigen()
    return getattr(importlib.import_module("scikit_build_core.build"), hook)


if __name__ == "__main__":
    vendor_eigen()
