"""Numbers and dates that arrive as text: converted when there is one reading, else refused."""

from __future__ import annotations

import re
import warnings

import pandas as pd

from wavestat.core.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "-", "--", ".", "?"}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_GAP = "[ \u00a0\u202f\u2009'\u2019]"
# (pattern, thousands separator, decimal mark); a column must follow one of them throughout.
_NUMBER_STYLES = [
    (rf"[+-]?(?:(?:\d+\.?\d*|\.\d+){_EXPONENT}|[Ii]nf)", "", "."),
    (rf"[+-]?(?:\d+,?\d*|,\d+){_EXPONENT}", "", ","),
    (r"[+-]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d*)?", ",", "."),
    (r"[+-]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d+)(?:,\d*)?", r"\.", ","),
    (rf"[+-]?(?:\d{{1,3}}(?:{_GAP}\d{{3}})+|\d+)(?:\.\d*)?", _GAP, "."),
    (rf"[+-]?(?:\d{{1,3}}(?:{_GAP}\d{{3}})+|\d+)(?:,\d*)?", _GAP, ","),
]
_LIKE_NUMBER = rf"[<>(]?[+-]?\s?[$€£¥]?\s?[+-]?[.,]?\d(?:[\d.,]|{_GAP})*{_EXPONENT}\s?[%$€£¥)-]?"
_WITH_UNIT = r"(?:[A-Z]{3} )?[+-]?\d[\d.,]*\s?[^\d\s]{1,6}"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_LIKE_DATE = (
    rf"(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|(?:19|20)\d\d-\d\d|(?:\w+, )?\d{{1,2}}[- ]{_MONTH}"
    rf"[- ,]+\d{{2,4}}|(?:\w+, )?{_MONTH}[- ](?:\d{{1,2}},? )?\d{{4}})(?:[T ,].*)?"
)
_MOST_LABELS = 20


def read_text(name: str, text: pd.Series) -> pd.Series:
    """Numbers, dates, or the text itself if it consists of labels."""
    codes, distinct = pd.factorize(text)
    words = pd.Series(distinct, dtype=object).map(lambda word: str(word).strip())
    words = words.str.replace("\u2212", "-") if len(words) else words
    present = words[[word.lower() not in _MISSING for word in words]]
    if present.empty:
        return pd.Series(float("nan"), index=text.index)
    if _share(present, _LIKE_DATE) >= 0.5 and not _has_one_style(present):
        values = _dates(name, present)
    elif _share(present, _LIKE_NUMBER) > 0.5:
        values = _numbers(name, present)
    elif len(present) > _MOST_LABELS and _share(present, _WITH_UNIT) > 0.9:
        raise _unreadable(name, present.iloc[0], "numbers with units")
    else:
        return text.where(~text.isin(["", " "]))
    return values.reindex(codes).reset_index(drop=True)


def _share(words: pd.Series, pattern: str) -> float:
    matches = re.compile(pattern).fullmatch
    sample = words.iloc[:: len(words) // 1000 + 1]
    return sum(matches(word) is not None for word in sample) / len(sample)


def _has_one_style(words: pd.Series) -> bool:
    return any(_share(words, pattern) == 1 for pattern, _, _ in _NUMBER_STYLES)


def _numbers(name: str, words: pd.Series) -> pd.Series:
    readings, nearest = [], words
    for pattern, thousands, decimal in _NUMBER_STYLES:
        misfits = words[~words.str.fullmatch(pattern)]
        if misfits.empty:
            digits = words.str.replace(thousands, "", regex=True) if thousands else words
            readings.append(digits.str.replace(decimal, ".").astype(float))
            if (thousands, decimal) == ("", "."):
                return readings[0]  # what Python and pandas themselves would read
        nearest = min(nearest, misfits, key=len)
    if not readings:
        raise _unreadable(name, nearest.iloc[0], "numbers")
    for other in readings[1:]:
        if not other.equals(readings[0]):
            where = (other != readings[0]).idxmax()
            raise InputError(
                f"The column {name!r} holds numbers as text, and {words[where]!r} could be "
                f"{readings[0][where]:g} or {other[where]:g}. Read the file again with decimal= or "
                "thousands=."
            )
    return readings[0]


def _dates(name: str, words: pd.Series) -> pd.Series:
    from pandas.tseries.api import guess_datetime_format

    first = words.iloc[0]
    if re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d?(?!\d)", first):
        raise _ambiguous_date(name, first)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns of the ambiguity that is settled below
        guesses = {
            guess_datetime_format(word, dayfirst=dayfirst)
            for word in words.iloc[[0, -1]]
            for dayfirst in ([False] if first[:4].isdigit() else [False, True])
        }
    formats = ["ISO8601"] if re.match(r"\d{4}-\d\d", first) else sorted(filter(None, guesses))
    has_zone = words.str.contains(r"\d:\d\d(?:\.\d+)? ?(?:Z|UTC|[+-]\d\d:?\d*)$")
    if has_zone.any() and not has_zone.all():
        raise _unreadable(name, words[~has_zone].iloc[0], "times with a zone")
    attempts = [
        pd.to_datetime(words, format=form, errors="coerce", utc=bool(has_zone.any()))
        for form in formats
    ]
    readings = [dates for dates in attempts if dates.notna().all()]
    if not readings:
        best = min(attempts, key=lambda dates: dates.isna().sum(), default=None)
        raise _unreadable(name, first if best is None else words[best.isna()].iloc[0], "dates")
    for other in readings[1:]:
        if not other.equals(readings[0]):
            raise _ambiguous_date(name, words[other != readings[0]].iloc[0])
    return readings[0]


def _ambiguous_date(name: str, example: str) -> InputError:
    return InputError(
        f"The column {name!r} holds dates as text, and {example!r} can be read in more than one "
        "order of day, month and year. Convert it with pd.to_datetime(..., format=...)."
    )


def _unreadable(name: str, example: str, kind: str) -> InputError:
    return InputError(
        f"The column {name!r} looks like {kind} stored as text, but {example!r} cannot be read as "
        f"the others are. Convert the column first, or write C({name}) if its values are labels."
    )
