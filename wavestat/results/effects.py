"""The numbers that go into a paper: coefficients, effects, adjusted means, and draws."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from wavestat import limits
from wavestat.core.arrays import Floats, Ints
from wavestat.core.covariates import Covariates
from wavestat.core.errors import InputError, generator
from wavestat.core.inference.components import random_terms
from wavestat.core.inference.concurvity import concurvity
from wavestat.core.inference.sampling import draw_predictors, draw_responses
from wavestat.formula.coded import Coded
from wavestat.formula.exposure import log_exposure
from wavestat.formula.source import Source
from wavestat.progress import shows_progress
from wavestat.results.base import check_alpha, on_all_rows
from wavestat.results.marginal import Margins, components_of, is_link
from wavestat.results.regression_plots import RegressionPlots

_RATIOS = {"log": "ratio", "logit": "odds ratio", "cloglog": "hazard ratio"}


class RegressionEffects(RegressionPlots):
    _refit: Any = None  # from another frame to its fit, with the same options; it is not stored

    def tidy(self, exponentiate: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients as one table, in columns ``estimate se statistic lower upper pvalue``.

        `exponentiate` gives odds ratios under the logit link, hazard ratios under cloglog, and
        rate ratios or ratios of means under the log link or for ``log(y)``. Their standard errors
        are by the delta method, and the test is that the ratio is 1.
        """
        if exponentiate not in (True, False):
            raise InputError("exponentiate is True or False. Give a level by name, as alpha=0.1.")
        lower, upper = self.conf_int(alpha).T.to_numpy()
        table = pd.DataFrame({"estimate": self.params, "se": self.bse, "statistic": self.tvalues})
        table = table.assign(lower=lower, upper=upper, pvalue=self.pvalues)
        if not exponentiate:
            return table
        link, response = self._record.family.link_name, self._design.code.response[0].code
        is_logged = link == "identity" and response.split("(")[0] in ("log", "np.log", "numpy.log")
        if link not in _RATIOS and not is_logged:
            raise InputError(
                f"Under the {link} link, the exponential of a coefficient is no ratio. For effects "
                "on the scale of y, use effects()."
            )
        with np.errstate(over="ignore"):
            table[["estimate", "lower", "upper"]] = np.exp(table[["estimate", "lower", "upper"]])
        table["se"] *= table.estimate
        return table.rename_axis(columns=_RATIOS.get(link, "ratio"))

    @shows_progress("Effects")
    def effects(
        self,
        variable: str,
        by: Any = None,
        at: Any = None,
        *,
        subjects: str = "average",
        scale: str = "response",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The average marginal effect of a column, through every term that uses it.

        For a number it is the mean slope over the fitted rows, jumps included; for a date, per
        day. For a factor it is each level's `means` less the reference level's. The columns are
        ``estimate se lower upper pvalue``. A column of 0s and 1s is a number: for the change from
        one to the other, use `pairs`.

        Parameters
        ----------
        variable : str
            A column of the data.
        by : str or list, optional
            Average within each level of these columns.
        at : dict, optional
            Set these columns in every row, as in ``{"age": 40}``. A list gives a row for each.
        subjects : {"average", "typical"}
            Average over the distribution of the random effects, or set them to zero. They differ
            only under a link. Groups of subjects are compared with the subject as the unit.
        scale : {"response", "link"}
            That of the response as the formula writes it, or that of the linear predictor.
        alpha : float
            The intervals have the level 1 - alpha.
        """
        return Margins(self._parts, variable, by, at, subjects, scale, alpha).effects()

    @shows_progress("Means")
    def means(
        self,
        variable: str,
        at: Any = None,
        *,
        by: Any = None,
        subjects: str = "average",
        scale: str = "response",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Adjusted means: the mean prediction if every fitted row had each level of a factor.

        The columns are ``estimate se lower upper``, and the arguments those of `effects`. For a
        number, give its values in `at`. A binomial's rows count by their totals. Rows keep
        their exposures: for rates, set that column to 1 in `at`.
        """
        return Margins(self._parts, variable, by, at, subjects, scale, alpha).means()

    @shows_progress("Pairs")
    def pairs(
        self,
        variable: str,
        at: Any = None,
        *,
        by: Any = None,
        subjects: str = "average",
        scale: str = "response",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The difference between each two `means`, in rows such as ``"a - b"``.

        Intervals and p-values are adjusted by Tukey's method, within each value of `by` and `at`.
        """
        return Margins(self._parts, variable, by, at, subjects, scale, alpha).pairs()

    @shows_progress("Drawing")
    def draws(
        self,
        n: int,
        new: Any = None,
        seed: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        random: bool = True,
        scale: str = "response",
    ) -> pd.DataFrame:
        """Draws of the mean from its posterior: a row for each row, and a column for each draw.

        Compute any quantity in each column, and its quantiles are an interval. Each group that
        was not fitted gets new random effects in each draw. `scale` is as in `effects`, and the
        other arguments as in `predict`.
        """
        link = is_link(scale)
        coded, _, _, found = self._draw(n, new, generator(seed), offset, exposure, random)
        return _frame(found if link else self._record.family.mean(found), coded)

    @shows_progress("Simulating")
    def simulate(
        self,
        n: int = 1,
        new: Any = None,
        seed: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        random: bool = True,
    ) -> pd.DataFrame:
        """New responses: `draws` of the mean, with noise that is like the fitted noise.

        A binomial's are proportions. ``random=False`` gives every group new random effects. The
        other arguments are those of `get_prediction`.
        """
        if self.quantile is not None:
            raise InputError(
                "One quantile does not tell how new responses are distributed. Use draws(), or "
                "simulate from a fit of the mean."
            )
        rng = generator(seed)
        coded, rows, groups, found = self._draw(n, new, rng, offset, exposure, random, True)
        if (own := self._weights_of(new, coded, weights)) is None:
            raise InputError("The new rows have no weights or totals. Pass weights=.")
        if np.isnan(own).any():
            raise InputError("Some new rows have no positive weight or total. Pass weights=.")
        if len(rows):
            found = draw_responses(self._fitted, rows, groups, found, own, rng)
        return _frame(found, coded)

    def variance_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """The `variance_components`, in columns ``estimate se lower upper``.

        The index has the grouping and the effect. A random curve's bends have one row, for their
        variance at an average place. White Gaussian noise has the last row; other noise has no
        one variance with an interval, and is described by `noise`.
        """
        if not self._design.random:
            raise InputError("This fit has no random effects. Add one, as in (1 | g).")
        components, labels, sizes = components_of(self._parts), [], []
        terms = dict(zip(random_terms(self._fitted), self._design.random, strict=True))
        for k, row, column, _ in components.each:
            term = terms[k]
            name, size = term.names[row], 1.0
            if term.curve and row >= len(term.names) - term.curve.bends:
                name, size = name.rpartition(".")[0], term.curve.mean_square
            labels.append(
                (term.group, name if row == column else f"cov({term.names[column]}, {name})")
            )
            sizes.append(size)
        values = np.column_stack([components.estimates, *components.limits(check_alpha(alpha))])
        index = pd.MultiIndex.from_tuples([*labels, ("Residual", "")], names=["group", "effect"])
        table = pd.DataFrame(
            values * np.c_[[*sizes, 1]], index, ["estimate", "se", "lower", "upper"]
        )
        is_white = self._record.family.is_linear and self.noise.kinds == ("white",)
        if is_white and components.has_scale:
            return table
        has_residual = self._record.family.is_linear and components.has_scale
        return table.iloc[:-1].rename_axis(columns="Residual: see noise" if has_residual else None)

    def concurvity(self) -> pd.DataFrame:
        """For each term, the share of its variance that the other terms could explain.

        ``observed`` is for the term as it was fitted, and ``worst`` for any shape that it could
        well take. Near 1, only the sum of those terms is known. Random effects are left out, as
        is a factor that gives the levels of its own curves.
        """
        slices = self._design.linear.slices
        found, names = (
            concurvity(self._fitted, [*slices.values()]),
            [*slices, *self._parts.term_labels],
        )
        return pd.DataFrame(list(found.values()), [names[k] for k in found], ["worst", "observed"])

    def _rows(self, new: Any, offset: Any, random: bool) -> tuple[Coded, Covariates]:
        raise NotImplementedError

    def _weights_of(self, new: Any, coded: Coded, given: Any) -> Floats | None:
        raise NotImplementedError

    def _draw(
        self,
        n: Any,
        new: Any,
        rng: np.random.Generator,
        offset: Any,
        exposure: Any,
        random: bool,
        needs_groups: bool = False,
    ) -> tuple[Coded, Covariates, dict[int, Ints], Floats]:
        if isinstance(n, bool) or not isinstance(n, Integral) or int(n) < 1:
            raise InputError("The first argument is the number of draws, a whole number from 1 up.")
        offset = offset if exposure is None else log_exposure(exposure, offset)
        coded, rows = self._rows(new, offset, random)
        remedy = "Ask for fewer draws, or pass fewer rows as new=."
        limits.check_limit(int(n) * len(rows), limits.MATRIX_VALUES, "Values to draw", remedy)
        groups = self._groups(new, coded) if random or needs_groups else {}
        return coded, rows, groups, draw_predictors(self._fitted, rows, groups, int(n), rng)

    def _groups(self, new: Any, coded: Coded) -> dict[int, Ints]:
        """For each random effect, the rows' labels as numbers. Rows without one share a number."""
        found, given = {}, self._design.given
        for k, term, own in zip(
            random_terms(self._fitted), self._design.random, coded.random, strict=True
        ):
            found[k], uses = own.codes + 1, [use for e in term.expressions for use in e.uses]
            if (own.codes < 0).any() and given.are_in(source := Source(new), uses):
                columns, labels = given.read_alike(source, uses), np.zeros((len(coded.index), 0))
                for values in (e(columns) for e in term.expressions):
                    labels = np.column_stack([labels, np.full(len(labels), -1)])
                    labels[values.present, -1] = pd.factorize(values.data)[0]
                found[k] = np.unique(labels[coded.complete], axis=0, return_inverse=True)[1].ravel()
        return found


class QuantileEffects:
    """The tables of each quantile's own fit, one under another."""

    @property
    def fits(self) -> Mapping[Any, Any]:
        raise NotImplementedError

    def tidy(self, exponentiate: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """`RegressionResults.tidy` for each quantile, which is the first level of the index."""
        return self._of_each("tidy", exponentiate, alpha=alpha)

    def effects(
        self, variable: str, by: Any = None, at: Any = None, **options: Any
    ) -> pd.DataFrame:
        """`RegressionResults.effects` for each quantile."""
        return self._of_each("effects", variable, by, at, **options)

    def means(self, variable: str, at: Any = None, **options: Any) -> pd.DataFrame:
        """`RegressionResults.means` for each quantile: the mean of that quantile over the rows."""
        return self._of_each("means", variable, at, **options)

    def pairs(self, variable: str, at: Any = None, **options: Any) -> pd.DataFrame:
        """`RegressionResults.pairs` for each quantile."""
        return self._of_each("pairs", variable, at, **options)

    def contrast(self, a: Any, b: Any, **options: Any) -> pd.DataFrame:
        """`RegressionResults.contrast` for each quantile."""
        return self._of_each("contrast", a, b, **options)

    def concurvity(self) -> pd.DataFrame:
        """`RegressionResults.concurvity` for each quantile."""
        return self._of_each("concurvity")

    def variance_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """`RegressionResults.variance_table` for each quantile."""
        return self._of_each("variance_table", alpha)

    def draws(self, *arguments: Any, **options: Any) -> NoReturn:
        """Refused, since the quantiles are fitted apart. Each one's own fit has `draws`."""
        raise InputError(
            "The quantiles are fitted apart, so their draws would not go together. Draw from one, "
            f"as in fit[{next(iter(self.fits))}].draws(), or simulate from a fit of the mean."
        )

    simulate = draws

    def _of_each(self, method: str, *arguments: Any, **options: Any) -> pd.DataFrame:
        each = {k: getattr(fit, method)(*arguments, **options) for k, fit in self.fits.items()}
        return pd.concat(each, names=["quantile"])


def _frame(values: Floats, coded: Coded) -> pd.DataFrame:
    return pd.DataFrame(on_all_rows(values, coded), coded.index).rename_axis(columns="draw")
