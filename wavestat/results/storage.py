"""The stored form of a fit: a zip archive of one JSON manifest and NumPy arrays."""

from __future__ import annotations

import json
import math
import os
import uuid
import zipfile
import zlib
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from wavestat import limits
from wavestat._version import __version__
from wavestat.core.errors import InputError
from wavestat.formula.design import Code, Design
from wavestat.formula.expression import Use
from wavestat.formula.rows import Rows
from wavestat.results.base import Results
from wavestat.results.density import DensityResults
from wavestat.results.encoding import Encoder, decode
from wavestat.results.mave import MaveResults
from wavestat.results.regression import RegressionResults

FORMAT = 1
_MANIFEST = "manifest.json"
_MODELS: dict[str, type[Results]] = {
    "regression": RegressionResults,
    "density": DensityResults,
    "mave": MaveResults,
}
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


def save(fit: Results, path: str | os.PathLike[str]) -> None:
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


def write(fit: Results, file: IO[bytes]) -> None:
    encode = Encoder()
    manifest = {
        "application": "wavestat",
        "format": FORMAT,
        "written_by": __version__,
        "model": next(name for name, kind in _MODELS.items() if isinstance(fit, kind)),
        "design": {name: encode(part) for name, part in _design_state(fit._design).items()},
        "fit": encode(fit._record),
    }
    text = json.dumps(manifest, allow_nan=False)
    _check_sizes(len(text), sum(array.nbytes for array in encode.arrays))
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
        for number, array in enumerate(encode.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str] | IO[bytes]) -> Any:
    """Open a fit that `save` wrote, in this release or an earlier one.

    A formula is Python code, and loading evaluates it. Load only files that you trust.

    Parameters
    ----------
    path : path or binary file

    Raises
    ------
    InputError
        If the file is damaged, is not a wavestat fit, or has a later format than this release's.

    Examples
    --------
    >>> import tempfile
    >>> import wavestat as ws
    >>> fit = ws.WaveletRegression("volume ~ s(year)", ws.datasets.load("nile")).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/nile.wavestat")
    ...     ws.load(f"{folder}/nile.wavestat").predict().equals(fit.predict())
    True
    """
    if isinstance(path, str | os.PathLike):
        with Path(path).open("rb") as file:
            return load(file)
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{getattr(path, 'name', 'This file')} is damaged, or is not a fit saved by wavestat "
            f"({type(error).__name__}: {error}). Restore it from a copy, or fit and save again."
        ) from error


load.__module__ = "wavestat"  # pickles name this function, so its address must be the public one


def _read(archive: zipfile.ZipFile) -> Results:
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

    design = _design_from(
        **{name: decode(part, array) for name, part in manifest["design"].items()}
    )
    return _MODELS[manifest["model"]](design, decode(manifest["fit"], array))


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


def _design_state(design: Design) -> dict[str, Any]:
    """patsy's objects do not pickle, so keep what they are made from."""
    code, rows = design.code, design.rows
    return {
        "formula": code.formula,
        "extras": code.extras,
        "variables": {
            name: v for expression in code.all for name, v in expression.variables.items()
        },
        "index": rows.index,
        "columns": [[use.name, use.as_labels, values] for use, values in rows.columns.items()],
        "curve_terms": list(design.curves),
        "curves": list(rows.curves),
        "dropped": design.dropped,
        "linear_names": design.linear.names,
    }


def _design_from(**state: Any) -> Design:
    columns = {Use(name, as_labels): values for name, as_labels, values in state["columns"]}
    code = Code(
        state["formula"], state["extras"], [use.name for use in columns], state["variables"]
    )
    rows = Rows(state["index"], columns, state["curves"])
    design = Design(code, rows, state["dropped"], state["curve_terms"])
    if len(design.linear.names) != len(state["linear_names"]):
        raise ValueError("its formula no longer gives the columns that were fitted")
    return design
