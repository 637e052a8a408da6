"""Real data sets that ship with wavestat, each with its origin and terms."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from wavestat.core.errors import unknown

__all__ = ["describe", "load", "names"]


def names() -> list[str]:
    """List the data sets.

    Returns
    -------
    list of str
        The names that `load` and `describe` accept, in alphabetical order.

    Examples
    --------
    >>> names()
    ['bikes', 'chicks', 'co2', 'ecg', 'economy', 'nile', 'penguins', 'photometry', ...]
    """
    return sorted(path.stem for path in _folder().glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """Read a data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    pandas.DataFrame
        A new frame at every call. A column named ``date`` holds dates.

    Examples
    --------
    >>> load("nile").head(2)
       year  volume
    0  1871    1120
    1  1872    1160
    """
    frame = pd.read_csv(_file(name, "csv"))
    if "date" in frame:
        frame["date"] = pd.to_datetime(frame["date"], format="%Y-%m-%d")
    return frame


def describe(name: str) -> str:
    """Give a data set's columns, origin, credit and terms of use.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    str
        Plain text, ready to print.

    Examples
    --------
    >>> describe("sunspots").splitlines()[0]
    'Yearly sunspot numbers, 1700 to 2008.'
    """
    return _file(name, "txt").read_text(encoding="utf-8")


def _folder() -> Path:
    # A wheel carries the files inside the package; a checkout keeps them beside it.
    package = Path(__file__).resolve().parent
    installed = package / "_data"
    return installed if installed.is_dir() else package.parent / "datasets" / "data"


def _file(name: str, extension: str) -> Path:
    if not isinstance(name, str) or name not in names():
        raise unknown("data set", name, names())
    return _folder() / f"{name}.{extension}"
