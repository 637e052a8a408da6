"""A curve that is a plain spline: its record, alone or mixed with the blend."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.lazy import Lazy
from wavestat.core.noise.sigma import Sigma
from wavestat.core.options import Options
from wavestat.core.smoothing.centred import Scatter
from wavestat.core.smoothing.record import Settings, Smooth

PLAIN = "spline(plain)"
_NOT_TUNED = (
    "This curve is a plain spline, which has no threshold to cross-validate. For a CV table, name "
    "a rule, such as fit(rule='soft', threshold='cv')."
)


@dataclass(frozen=True)
class PlainFit:
    curve: Floats  # at the design points
    edf: float
    is_fixed: bool = False  # whether the user gave that edf


def is_plain(smooth: Smooth) -> bool:
    members = smooth.members
    return members is not None and bool(np.any(members["weight"][members["member"] == PLAIN] == 1))


def by_sure(blend: Smooth, plain: PlainFit) -> float:
    """The blend's share of least SURE."""
    if not (noise := blend.sigma.value**2):
        return 1.0
    gap = blend.curve - plain.curve
    weighted = blend.weights * gap / noise
    pull, size = weighted @ (blend.data - plain.curve) - (blend.edf() - plain.edf), weighted @ gap
    return float(np.clip(pull / (size + 1e-300), 0, 1))


def mixed(blend: Smooth, plain: PlainFit, share: float) -> Smooth:
    """The blend with this weight, and the spline, on the same points and scale, with the rest."""
    if share == 1 or blend.members is None:
        return blend
    gap, noise, table = blend.curve - plain.curve, blend.sigma.value**2, blend.members
    edf, curve = plain.edf + share * (blend.edf() - plain.edf), plain.curve + share * gap

    def risk(values: Floats, spent: float) -> float:
        squares = blend.weights @ (blend.data - values) ** 2 + noise * (2 * spent - len(gap))
        return float(squares / len(gap) / np.median(blend.weights))

    members = {
        "member": np.r_[table["member"][:-1], [PLAIN, "blend"]],
        "weight": np.r_[share * table["weight"][:-1], 1 - share, 1],
        "criterion": np.r_[table["criterion"][:-1], risk(plain.curve, plain.edf), risk(curve, edf)],
        "edf": np.r_[table["edf"][:-1], plain.edf, edf],
        "chosen": np.r_[False, table["chosen"]],
    }
    return replace(blend, curve=curve, edf=Lazy.of(edf), members=members, sure=Lazy.of(members))


def plain_smooth(curve: Scatter, options: Options, plain: PlainFit) -> Smooth:
    y, points, given = curve
    squares = (y - points.at_rows(plain.curve)) ** 2
    total = float(np.sum(squares if points.row_weights is None else squares * points.row_weights))
    df = max(points.rows - plain.edf - given.spent_df, 1)
    sigma = given.sigma or Sigma(float(np.sqrt(total / df)), "residuals")
    sigma = sigma if options.sigma is None else Sigma(options.sigma, "given")
    risk = (total + sigma.value**2 * (2 * plain.edf - points.rows)) / points.rows
    members = {
        "member": np.array([PLAIN, "blend"]),
        "weight": np.ones(2),
        "criterion": np.full(2, risk),
        "edf": np.full(2, plain.edf),
        "chosen": np.array([False, True]),
    }
    return Smooth(
        t=points.t,
        data=points.means(y),
        weights=points.weights,
        curve=plain.curve,
        sigma=sigma,
        settings=Settings(
            "bayes",
            "given" * plain.is_fixed,
            np.empty(0),
            options.wavelets[-1],
            True,
            options.boundary,
            "auto",
            "white",
            1,
        ),
        edf=Lazy.of(plain.edf),
        variance=Lazy(lambda: sigma.value**2 * plain.edf / points.size / points.weights),
        levels=None,
        members=members,
        sure=Lazy.of(members),
        cv=Lazy.of(_NOT_TUNED),
        spectrum=None if given.process is None else given.process.spectrum,
    )
