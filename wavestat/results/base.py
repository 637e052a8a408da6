"""What the results of every model share."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from typing import IO, Any, ClassVar

import numpy as np
import pandas as pd

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError
from wavestat.core.inference import fitted
from wavestat.core.options import is_number
from wavestat.formula.model_frame import Coded, ModelFrame
from wavestat.io import archive
from wavestat.progress import shows_progress
from wavestat.results.methods import paragraph, weights_and_offsets

_KINDS: dict[str, type[Results]] = {}


class Results:
    """A fit, and the design that it was made from."""

    _model: ClassVar[str]  # its name in a stored file
    _progress = True

    def __init__(self, design: ModelFrame, record: Any) -> None:
        self._design, self._record = design, record

    @property
    def formula(self) -> str:
        """The formula, as it was written."""
        return self._design.code.formula

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._design.rows.index)

    def methods(self) -> str:
        """A paragraph for a paper, in plain text: what this fit did, and then its references."""
        sentences = [*weights_and_offsets(self._design.code), *self._sentences()]
        return paragraph(self.formula, self.nobs, self._dropped_note(), sentences)

    def _sentences(self) -> Iterable[str]:
        raise NotImplementedError

    @shows_progress("Saving")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `wavestat.load` opens, in this release or a later one.

        The file holds arrays and JSON, the columns that the formula uses among them. It appears
        whole or not at all.
        """
        archive.save(archive.Contents(self._model, self._design, self._record), path)

    def __init_subclass__(cls) -> None:
        if "_model" in vars(cls):
            _KINDS[cls._model] = cls

    def __reduce__(self) -> tuple[Any, ...]:
        buffer, aside = io.BytesIO(), list[Any]()
        archive.write(archive.Contents(self._model, self._design, self._record), buffer, aside)
        return (_rebuild, (buffer, aside)) if aside else (load, (buffer,))

    def __copy__(self) -> Any:
        load, arguments = self.__reduce__()
        return load(*arguments)

    @property
    def _response_name(self) -> str:
        return " / ".join(expression.label for expression in self._design.code.response[:1])

    def _by_row(self, values: Floats, name: str | None = None) -> pd.Series:
        return pd.Series(values, self._design.rows.index, name=name, copy=True)

    def _dropped_note(self) -> str:
        counts = [f"{count} ({why})" for why, count in self._design.dropped.items() if count]
        return ", ".join(counts) or "0"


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
    return _rebuild(path, [])


def _rebuild(source: Any, aside: list[Any]) -> Any:
    """Pickles name this function, so it must stay here."""
    contents = archive.read(source, aside)
    return _KINDS[contents.model](contents.frame, contents.record)


load.__module__ = "wavestat"  # pickles name this function, so its address must be the public one


def on_all_rows(values: Floats, coded: Coded) -> Floats:
    """Values of the complete rows, with NaN in the others."""
    filled = np.full((len(coded.index), *np.shape(values)[1:]), np.nan)
    filled[coded.complete] = values
    return filled


def check_alpha(alpha: float) -> float:
    if not (is_number(alpha) and 0 < alpha < 1):
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return alpha


def critical_value(alpha: float, df: float = np.inf) -> float:
    """The two-sided quantile of Student's t, or of the normal for infinite `df`."""
    return fitted.critical_value(check_alpha(alpha), df)
