"""The functional index model."""

from __future__ import annotations

from typing import Any

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.errors import InputError, warn
from wavestat.core.families import Family
from wavestat.formula.model_frame import ModelFrame
from wavestat.formula.syntax import Syntax, parse
from wavestat.models.base import Model, refuses_unknown
from wavestat.models.response import find_family, read_response
from wavestat.progress import progress_bar
from wavestat.results.mave import MaveResults


class FunctionalMAVE(Model):
    """A number predicted from a curve, through a few linear indices and a smooth link.

    Parameters
    ----------
    formula : str
        ``'fat ~ curve("x_*")'`` takes the columns that match a glob, in the frame's order.
        ``"y ~ z + curve(spectrum)"`` takes a 2-D variable of a dict or xarray Dataset, with a
        scalar covariate beside it. The points of a curve are taken as equally spaced.
    data : DataFrame, dict or xarray Dataset, optional
        It may be given to `fit` instead.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value.
    groups : str or array-like, optional
        The subject or specimen of each row. Cross-validation holds its rows out together, and the
        bootstrap draws them together. ``(1 | subject)`` in the formula says the same.
    family : str or statsmodels family, optional
        As for `gam`. It keeps predictions in range and shapes their intervals; the directions
        still minimise squared error. By default "binomial" for a response of two classes, and
        otherwise "gaussian".

    Examples
    --------
    >>> import wavestat as ws
    >>> tecator = ws.datasets.load("tecator")
    >>> fit = ws.FunctionalMAVE('fat ~ curve("x_*")', tecator).fit(dim=2, level=4)
    >>> dict(fit.directions.sizes)
    {'direction': 2, 'point': 100}
    """

    _fewest_rows = 10
    _family: Family | None = None

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        missing: str = "drop",
        groups: Any = None,
        family: Any = None,
    ) -> None:
        self._family = None if family is None else find_family(family)
        if self._family and self._family.link_name != type(self._family)().link_name:
            raise InputError(
                "FunctionalMAVE estimates its own link. Name the family alone, or use ws.gam."
            )
        if groups is not None and parse(formula).random:
            raise InputError("The formula and groups= both name the groups. Keep one.")
        super().__init__(formula, data, missing=missing, groups=groups)

    def _check_formula(self, syntax: Syntax) -> None:
        others = syntax.smooths or syntax.offsets or syntax.random[1:]
        has_slopes = any(own.terms != ((),) or own.curve or own.is_mixed for own in syntax.random)
        if len(syntax.response) != 1 or len(syntax.curves) != 1 or others or has_slopes:
            raise InputError(
                "FunctionalMAVE takes one response, one curve() and any scalar covariates, as in "
                "'y ~ z + curve(\"x_*\")'; perhaps one (1 | g), but no s() or offset(). For those, "
                "use ws.gam."
            )

    @refuses_unknown
    def fit(
        self,
        data: Any = None,
        *,
        dim: int | str = "cv",
        max_dim: int = 4,
        level: int | str = "cv",
        wavelet: str = "sym4",
        link: str | None = None,
        method: str = "ridge",
        progress: bool = True,
    ) -> MaveResults:
        """Fit the model.

        Parameters
        ----------
        data : DataFrame, dict or xarray Dataset, optional
            In place of the data that the model was built with.
        dim : int or "cv"
            The number of directions. "cv" tries 0 to `max_dim`.
        max_dim : int
            The most directions that cross-validation tries.
        level : int or "cv"
            Cut the curves to 2^level wavelet coefficients.
        wavelet : str
            Any orthogonal wavelet, such as "db2" or "sym4".
        link : {"gaussian_process", "local_linear"}, optional
            The smoother of the response on the indices. The default is the Gaussian process, or
            the local linear link with ``method="paper"``.
        method : {"ridge", "paper"}
            "paper" is section 4.2.1 of Antoniadis (2007): no penalty, every row an anchor, and the
            dimension of least leave-one-out CV(d). It takes up to 4,000 rows.
        progress : bool
            Show a progress bar if the work passes two seconds.
        """
        from wavestat.core.mave import fit_mave

        design = self._design_for(data)
        y, family = self._response(design, method)
        record = fit_mave(
            design.fitted.curves[0],
            y,
            design.fitted.x.T,
            dim=dim,
            max_dim=max_dim,
            level=level,
            wavelet=wavelet,
            link=link,
            method=method,
            subjects=design.subjects(),
            family=family,
            progress=progress_bar(progress),
        )
        return MaveResults(design, record)

    def _response(self, design: ModelFrame, method: str) -> tuple[Floats, Family]:
        family = self._family
        if family is None:
            y = design.response()[0]
            if not np.array_equal(np.unique(y), [0, 1]):
                return y, find_family("gaussian")
            if method == "paper":
                warn(
                    "The paper's method takes a response of 0 and 1 as numbers, so predictions "
                    "can leave that range. Pass family='binomial' for probabilities."
                )
                return y, find_family("gaussian")
            family = find_family("binomial")
        return read_response(design, family)[0], family
