"""Reads and writes ``.npz`` files: never half written, never trusted, and without pickle."""

import contextlib
import math
import os
import shutil
import time
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dopt._base import checks

_MOST_DEFLATION = 1032  # the largest ratio that the deflate format can reach
_PAUSES = (0.01, 0.04, 0.15, 0.3, 0.5, 1)  # seconds between tries to replace a file


def write(path: str | os.PathLike[str], arrays: Mapping[str, Any]) -> None:
    """Write beside the target, flush to disk, and only then take its place."""
    target = Path(path).expanduser().resolve()
    # A name has at most 255 bytes, and a character up to four.
    partial = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.partial")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path must be in a folder that exists, got {os.fspath(path)!r}")
    if target.exists() and not target.is_file():
        raise OSError(f"path must be a regular file or not exist yet, got {os.fspath(path)!r}")
    mode = target.stat().st_mode & 0o777 if target.exists() else 0o666
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    with contextlib.suppress(OSError):  # there is no earlier file, or the folder has no modes
        shutil.copymode(target, partial)
    _replace(partial, target)
    with contextlib.suppress(OSError):  # not every system can flush a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def read(path: str | os.PathLike[str]) -> dict[str, NDArray[Any]]:
    """Read every array, once the sizes that the file claims are known to fit in it."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                entries = archive.infolist()
                _check_sizes(entries, os.fstat(file.fileno()).st_size)
                return {
                    entry.filename.removesuffix(".npy"): _read_array(archive, entry)
                    for entry in entries
                }
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
            raise ValueError(f"it is truncated, damaged or not an .npz file ({error})") from None


def _replace(whole: Path, target: Path) -> None:
    """On Windows this fails while a scanner or a viewer has the target open."""
    for pause in _PAUSES:
        with contextlib.suppress(OSError):
            return os.replace(whole, target)
        time.sleep(pause)
    try:
        return os.replace(whole, target)
    except OSError as error:
        raise type(error)(
            f"cannot replace {target} ({error.strerror or error}): another program, such as a "
            f"viewer or a virus scanner, may have it open. The new data are whole in {whole}, "
            "which can be loaded or renamed"
        ) from error


def _check_sizes(entries: list[zipfile.ZipInfo], file_size: int) -> None:
    if sum(entry.compress_size for entry in entries) > file_size:
        raise zipfile.BadZipFile("its directory lists more than it holds")
    for entry in entries:
        ratio = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: _MOST_DEFLATION}
        if entry.file_size > entry.compress_size * ratio.get(entry.compress_type, 0):
            raise zipfile.BadZipFile(f"{entry.filename} claims more than it holds")
    if (unpacked := sum(entry.file_size for entry in entries)) > file_size:
        checks.affordable("unpacking it", unpacked // 8)


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(entry) as stream:
        shape, dtype = _read_header(stream, entry.filename)
        if dtype.kind not in "fiuU" or dtype.itemsize == 0:
            raise ValueError(f"{entry.filename} must hold numbers or text, got {dtype}")
        if math.prod(shape) * dtype.itemsize != entry.file_size - stream.tell():
            raise ValueError(f"{entry.filename} claims the shape {shape}, which is not its size")
    with archive.open(entry) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def _read_header(stream: IO[bytes], name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    try:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:  # 3.0 differs from 2.0 only in the names of fields
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    except Exception as error:  # NumPy's parser fails in many ways on a damaged header
        raise zipfile.BadZipFile(f"{name} is not an array") from error
    return shape, dtype
