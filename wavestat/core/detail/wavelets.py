"""The wavelets of the blend: shrunk by empirical Bayes, or filtered as a pilot fit suggests."""

from __future__ import annotations

from functools import partial

import numpy as np

from wavestat.core.arrays import Floats, in_chunks
from wavestat.core.detail.blend import Member
from wavestat.core.detail.mixture_prior import Levels
from wavestat.core.linalg import dot
from wavestat.core.wavelets.bank import Bank
from wavestat.core.wavelets.basis import Basis

_HALF_KEPT = 4.5  # the cube of the pilot score at which half a coefficient is kept
_FEEDBACK = 3.0  # that power, for a pilot that moves in proportion to the data


def posterior_means(bank: Bank, coefs: Floats) -> list[Member]:
    details, first = bank.details, bank.bases[0]
    shares = None if first.is_all_inside else bank.shares[:, details]
    levels = Levels.of(
        bank.standardise(coefs)[..., details], bank.sizes[:-1], bank.counts[:-1], shares
    )
    edf = levels.edf(None if first.grid.onto is None else bank.leverages[:, details])
    curves = bank.synthesise(levels.shrunk(coefs))
    return _members(bank, curves, edf, curves)


def guided(bank: Bank, coefs: Floats, pilot: Floats) -> list[Member]:
    """Keep each coefficient, in place, as far as the pilot has it."""
    scores, edf = bank.standardise(bank.analyse(pilot)), np.zeros(coefs.shape[:-1])
    for part in in_chunks(bank.details.stop):
        gains = _gains(scores[..., part])
        coefs[..., part] *= gains
        # The pilot rises with the coefficient, which adds to the slope where the gain is turning.
        gains *= 1 + _FEEDBACK - _FEEDBACK * gains
        edf += dot(gains, bank.leverages[:, part])
    curves = bank.synthesise(coefs)
    return _members(bank, curves, edf, np.broadcast_to(pilot[:, None], curves.shape))


def _gains(scores: Floats) -> Floats:
    """Sharper than Wiener's p^2 / (p^2 + 1): a pilot's small coefficients are mostly noise."""
    gains = np.abs(scores)
    gains *= scores
    gains *= scores
    gains += _HALF_KEPT
    np.divide(-_HALF_KEPT, gains, out=gains)
    gains += 1
    return gains


def _members(bank: Bank, curves: Floats, edfs: Floats, pilots: Floats) -> list[Member]:
    """Each array is (curve, wavelet, ...); `edfs` are those of the details."""
    edfs = edfs + bank.leverages[:, bank.details.stop :].sum(axis=1)
    return [
        Member(
            basis.transform.wavelet,
            basis.grid.at_points(curves[:, k]),
            edfs[:, k],
            edfs[:, k],
            partial(_variance, basis, pilots[:, k]),
        )
        for k, basis in enumerate(bank.bases)
    ]


def _variance(basis: Basis, pilot: Floats) -> Floats:
    bank = Bank([basis])
    kept = _gains(bank.standardise(bank.analyse(pilot)))
    kept[..., bank.details.stop :] = 1
    spread = bank.synthesise(kept if bank.noise is None else kept * bank.noise**2, is_squared=True)
    return basis.grid.at_points(np.maximum(spread[:, 0], 0))
