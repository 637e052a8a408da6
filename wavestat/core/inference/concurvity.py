"""How far the other terms of a model could stand in for each one, as in mgcv."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.inference.components import joint_errors, random_terms
from wavestat.core.inference.fitted import Fitted
from wavestat.core.linalg import dense, scaled_inverse

_FEWEST_SHAPES = 10  # mgcv's default basis


def concurvity(fitted: Fitted, linear: Sequence[slice]) -> dict[int, tuple[float, float]]:
    """The largest share of any of a term's shapes that the others explain, and that of its fit.

    The keys count through the `linear` terms, given by their columns, and then the fit's own.
    Random effects are left out, as are columns that a curve has taken up. A curve has far more
    B-splines than it uses, so only its least penalised shapes count: twice its edf.
    """
    from scipy.linalg import block_diag

    fit, errors, weights = fitted.fit, joint_errors(fitted), fitted.working[1].weights
    design, weights = errors.fitted_form.rows, weights / weights.sum()
    is_slope, every = fit.is_slope[1:], np.arange(design.shape[1])
    columns, values = {}, {}
    for key, part in enumerate(linear):
        if len(own := np.arange(len(is_slope))[part][is_slope[part]]):
            columns[key] = np.cumsum(is_slope)[own]
            values[key] = fit.params[1 + own] @ fitted.rows.x[own]
    for k, term in enumerate(fit.terms):
        if k not in random_terms(fitted):
            columns[len(linear) + k] = every[errors.where(k)]
            values[len(linear) + k] = term.at(fitted.rows.terms[k])
    if not columns:
        return {}

    design, bases = design[:, np.concatenate(list(columns.values()))], []
    means = weights @ design
    gram = dense(design.T @ (design * weights[:, None])) - np.outer(means, means)
    ends = np.cumsum([len(own) for own in columns.values()])
    for (key, own), end in zip(columns.items(), ends, strict=True):
        square = gram[end - len(own) : end, end - len(own) : end]
        if key < len(linear):
            root, count = np.diag(np.diag(square) ** -0.5), len(own)
        else:
            modes = errors.covariance.modes[own]
            spread, axes = np.linalg.eigh(modes @ modes.T + errors.covariance.blocks[own][:, own])
            root = axes * np.sqrt(np.maximum(spread, 0))
            count = max(int(2 * fit.terms[key - len(linear)].edf), _FEWEST_SHAPES - 1)
        spread, axes = np.linalg.eigh(root.T @ square @ root)
        kept = np.flatnonzero(spread > 1e-12 * spread[-1])[-count:]
        bases.append(root @ axes[:, kept] / np.sqrt(spread[kept]))
    basis = block_diag(*bases)
    gram, owner = basis.T @ gram @ basis, np.repeat(list(columns), [b.shape[1] for b in bases])

    def shares(key: int, fit: Floats) -> tuple[float, float]:
        is_other, centred = owner != key, fit - weights @ fit
        if not is_other.any():
            return 0.0, 0.0
        inverse, across = scaled_inverse(gram[is_other][:, is_other]), gram[is_other][:, ~is_other]
        moments = ((weights * centred) @ design @ basis)[is_other]
        observed = moments @ inverse @ moments / (weights @ centred**2 + 1e-300)
        worst = np.linalg.eigvalsh(across.T @ inverse @ across).max(initial=observed)
        return min(float(worst), 1.0), min(float(observed), 1.0)

    return {key: shares(key, own) for key, own in values.items()}
