"""The stored form of a fit: a zip archive of one JSON manifest and NumPy arrays."""

from __future__ import annotations

import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from wavestat import limits
from wavestat._version import __version__
from wavestat.core.errors import InputError
from wavestat.core.inference.fitted import Fitted
from wavestat.formula.model_frame import ModelFrame
from wavestat.io import format1, format2, format3
from wavestat.io.frames import frame_from, frame_state
from wavestat.io.schema import from_stored, to_stored
from wavestat.io.values import Encoder, decode

FORMAT = 4
# Each turns a format's contents into those of the next.
_UPGRADES = {1: format1.upgrade, 2: format2.upgrade, 3: format3.upgrade}
_MANIFEST = "manifest.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


class Contents(NamedTuple):
    model: str  # the kind of fit
    frame: ModelFrame
    record: Any


def save(fit: Contents, path: str | os.PathLike[str]) -> None:
    target = Path(path).resolve()
    if not target.parent.is_dir() or target.is_dir():
        raise InputError(
            f"Cannot save to {os.fspath(path)!r}: name a file in a folder that exists."
        )
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            write(fit, file)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write(fit: Contents, file: IO[bytes], aside: list[Any] | None = None) -> None:
    """`aside` collects what a pickle can carry and a file cannot."""
    encode = Encoder(aside)
    manifest = {
        "application": "wavestat",
        "format": FORMAT,
        "written_by": __version__,
        "model": fit.model,
        "design": {name: encode(part) for name, part in to_stored(frame_state(fit.frame)).items()},
        "fit": encode(to_stored(fit.record)),
    }
    text = json.dumps(manifest, allow_nan=False)
    _check_sizes(len(text), sum(array.nbytes for array in encode.arrays))
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text, zipfile.ZIP_DEFLATED)
        for number, array in enumerate(encode.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str] | IO[bytes], aside: Sequence[Any] = ()) -> Contents:
    if isinstance(path, str | os.PathLike):
        with Path(path).open("rb") as file:
            return read(file, aside)
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive, aside)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{getattr(path, 'name', 'This file')} is damaged, or is not a fit saved by wavestat "
            f"({type(error).__name__}: {error}). Restore it from a copy, or fit and save again."
        ) from error


def _read(archive: zipfile.ZipFile, aside: Sequence[Any]) -> Contents:
    _check_sizes(archive.getinfo(_MANIFEST).file_size, sum(m.file_size for m in archive.infolist()))
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["application"] != "wavestat":
        raise ValueError("another application wrote it")
    if manifest["format"] > FORMAT:
        raise InputError(
            f"This file has the later format {manifest['format']}, and this release reads formats "
            f"up to {FORMAT}. Upgrade to wavestat {manifest.get('written_by')} or newer."
        )

    @cache
    def array(number: int) -> np.ndarray:
        return _read_array(archive, f"{number}.npy")

    contents = {
        "model": manifest["model"],
        "design": {name: decode(part, array, aside) for name, part in manifest["design"].items()},
        "fit": decode(manifest["fit"], array, aside),
    }
    for number in range(manifest["format"], FORMAT):
        contents = _UPGRADES[number](contents)
    frame = frame_from(**from_stored(contents["design"]))
    record = from_stored(contents["fit"])
    if manifest["format"] < 3 and contents["model"] == "regression":
        fitted = Fitted(record, frame.fitted.covariates())
        record = replace(record, noise=format2.with_process_for_gaps(fitted))
    return Contents(contents["model"], frame, record)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    formats = np.lib.format
    with archive.open(name) as member:
        is_first = formats.read_magic(member) == (1, 0)
        header = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, _, dtype = header(member)
        # NumPy would allocate whatever the header claims before finding the data too short.
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} does not have the size that it declares")
        member.seek(0)
        return formats.read_array(member, allow_pickle=False)


def _check_sizes(manifest: int, contents: int) -> None:
    remedy = "Fit fewer rows; a file this large that you did not expect is not to be trusted."
    limits.check_limit(manifest, limits.MANIFEST_BYTES, "Bytes in a stored fit's manifest", remedy)
    limits.check_limit(contents, limits.FILE_BYTES, "Bytes in a stored fit", remedy)
