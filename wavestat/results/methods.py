"""A paragraph for a paper's Methods section: what one fit did, and its references."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator

from wavestat._version import __version__
from wavestat.formula.code import Code

_REFERENCES = {
    "Antoniadis, 2007": "Antoniadis, A. (2007). Wavelet methods in statistics: some recent "
    "developments and their applications. Statistics Surveys 1, 16-55.",
    "Bell and McCaffrey, 2002": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in "
    "standard errors for linear regression with multi-stage samples. Survey "
    "Methodology 28, 169-181.",
    "Brown et al., 2010": "Brown, L., Cai, T., Zhang, R., Zhao, L. and Zhou, H. (2010). The "
    "root-unroot algorithm for density estimation as implemented via wavelet block thresholding. "
    "Probability Theory and Related Fields 146, 401-433.",
    "Eilers and Marx, 1996": "Eilers, P. H. C. and Marx, B. D. (1996). Flexible smoothing with "
    "B-splines and penalties. Statistical Science 11, 89-121.",
    "Koenker and Bassett, 1978": "Koenker, R. and Bassett, G. (1978). Regression quantiles. "
    "Econometrica 46, 33-50.",
    "Oh, Lee and Nychka, 2011": "Oh, H.-S., Lee, T. C. M. and Nychka, D. W. (2011). Fast "
    "nonparametric quantile regression with arbitrary smoothing methods. Journal of Computational "
    "and Graphical Statistics 20, 510-526.",
    "Percival and Walden, 2000": "Percival, D. B. and Walden, A. T. (2000). Wavelet Methods for "
    "Time Series Analysis. Cambridge University Press.",
    "Stein, 1981": "Stein, C. M. (1981). Estimation of the mean of a multivariate normal "
    "distribution. Annals of Statistics 9, 1135-1151.",
    "Wood, 2017": "Wood, S. N. (2017). Generalized Additive Models: An Introduction with R, second "
    "edition. Chapman and Hall/CRC.",
    "Xia et al., 2002": "Xia, Y., Tong, H., Li, W. K. and Zhu, L.-X. (2002). An "
    "adaptive estimation "
    "of dimension reduction space. Journal of the Royal Statistical Society B 64, 363-410.",
}


def paragraph(formula: str, rows: int, dropped: str, sentences: Iterable[str]) -> str:
    """With the references that the sentences cite, as "(Wood, 2017)"."""
    left_out = "" if dropped == "0" else f", after leaving out {dropped}"
    text = " ".join(
        [
            f"We fitted {formula} to {rows:,} rows{left_out}, using the Python package "
            f"wavestat, version {__version__}.",
            *sentences,
        ]
    )
    cited = sorted({*re.findall(r"\(([^()]+)\)", text)} & _REFERENCES.keys())
    return "\n\n".join([text, *(_REFERENCES[key] for key in cited)])


def weights_and_offsets(code: Code) -> Iterator[str]:
    """What the model was given besides its formula, by name where it has one."""
    names = {role: _column(text) for role, text in code.extras.items()}
    if "weights" in names:
        yield f"Rows were weighted by {names['weights'] or 'known weights'}."
    if "exposure" in names:
        yield f"The exposure was {names['exposure']}, whose logarithm entered as an offset."
    offsets = [own.label for own in code.offsets[: len(code.syntax.offsets)]]
    if offsets := [*offsets, *filter(None, [names.get("offset")])]:
        yield f"The linear predictor included {listed(offsets)} as an offset."
    if names.get("offset") == "":
        yield "Each row had a known offset, which included the logarithm of any exposure."


def _column(code: str) -> str:
    """The name or expression that the user wrote; empty for an array."""
    quoted = re.fullmatch(r"""Q\(('[^']*'|"[^"]*")\)""", code)
    name = code if quoted is None else str(ast.literal_eval(quoted[1]))
    return "" if name in ("(weights)", "(offset)") else name


def listed(names: Iterable[object]) -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last


def some_of(names: list[str], most: int = 6) -> Iterator[str]:
    yield from names[:most]
    if len(names) > most:
        yield f"{len(names) - most} others"
