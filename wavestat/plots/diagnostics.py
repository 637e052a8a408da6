"""Residual plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from wavestat.plots.canvas import GREY, axes_for, colour, dots, horizontal, label, legend, line

if TYPE_CHECKING:
    from wavestat.results.panels import Residuals

_SCORE = "standardised\nresidual"


def plot_residuals(residuals: Residuals, ax: Any) -> Any:
    figure, (along, sizes, lags, quantiles) = axes_for(ax, 4, columns=2)
    dots(along, horizontal(along, residuals.scores.index), residuals.scores.to_numpy())
    along.axhline(0, color=colour(0))
    label(along, y=_SCORE)

    dots(sizes, horizontal(sizes, residuals.sizes.index), residuals.sizes.to_numpy())
    for index, noise in enumerate(residuals.noise):
        line(sizes, noise, color=colour(index), label="sigma" if index == 0 else None)
    legend(sizes)
    label(sizes, y="absolute\nresidual")

    count = len(residuals.scores)
    steps = np.arange(1, min(25, count // 4) + 1)
    products = [sum(series[k:] @ series[:-k] for series in residuals.series) for k in steps]
    total = sum(series @ series for series in residuals.series) or 1.0
    lags.axhspan(-2 / np.sqrt(count), 2 / np.sqrt(count), color=GREY, alpha=0.25, linewidth=0)
    lags.vlines(steps, 0, np.array(products) / total, color=colour(0))
    label(lags, x="lag", y="autocorrelation")

    _quantiles(quantiles, residuals.scores.to_numpy())
    return figure


def plot_against_fitted(fitted: np.ndarray, scores: np.ndarray, response: str, ax: Any) -> Any:
    figure, (against, quantiles) = axes_for(ax, 2, columns=2)
    dots(against, fitted, scores)
    against.axhline(0, color=colour(0))
    label(against, x=f"fitted {response}", y=_SCORE)
    _quantiles(quantiles, scores)
    return figure


def _quantiles(ax: Any, scores: np.ndarray) -> None:
    """With the band that holds each order statistic of normal values 95% of the time."""
    from scipy.special import betaincinv, ndtri

    count, sd = len(scores), float(scores.std())
    expected = ndtri((np.arange(count) + 0.5) / count)
    dots(ax, expected, np.sort(scores))
    ax.axline((0, 0), slope=sd, color=colour(0))
    shown = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], 100)))
    low, high = sd * ndtri(betaincinv(shown + 1, count - shown, np.c_[[0.025, 0.975]]))
    ax.fill_between(expected[shown], low, high, color=colour(0), alpha=0.15, linewidth=0)
    label(ax, x="normal quantile", y=_SCORE)
