"""The default estimator: empirical Bayes in several wavelets, refined and blended.

1. Shrink each level of each wavelet by its posterior mean, and blend those fits by SURE.
2. Add splines with breaks, and a cosine series, to the blend. This is the pilot.
3. Filter the data again in each wavelet, keeping a coefficient as far as the pilot has it.
4. Blend the filtered fits with the members of the pilot.

Nothing is clipped or doubted: whatever stands above the noise that is given is curve.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wavestat.core.arrays import Floats, local_mean
from wavestat.core.detail.blend import Blend, Blended, Member, blend
from wavestat.core.detail.broken_spline import broken_splines
from wavestat.core.detail.cosines import cosine_series, cosines_on_lattice
from wavestat.core.detail.stack import KnownNoise, Stack
from wavestat.core.detail.wavelets import guided, posterior_means
from wavestat.core.options import Options
from wavestat.core.points import Points
from wavestat.core.wavelets.bank import Bank
from wavestat.core.wavelets.basis import Basis
from wavestat.core.wavelets.designs import Grid

_EVERY_SHIFT_UP_TO = 2**10
_FULL_MIRROR_UP_TO = 2**15
_ONE_BANK_UP_TO = 2**12  # points; beyond, a wavelet at a time is all that the cache holds


def fit_detail(
    y: Floats,
    weights: Floats | None,
    noise: KnownNoise,
    points: Sequence[Points],
    options: Options,
    grid: Grid | None = None,
) -> list[Blended]:
    """The blend of each centred curve in `y[curve, point]`, in units of its sigma.

    A point's variance is sigma^2 over its weight. The `points` have one `layout`. A `grid` that
    maps them to other places is for one curve alone.
    """
    return _blended(Stack.of(y, weights, noise, points, options, grid)).by_curve()


def _blended(stack: Stack) -> Blend:
    options, data, grid = stack.options, stack.data, stack.grid
    combine = partial(blend, data=data, whiten=stack.whitener, alone=0.5 * options.admits_plain)
    bases = [_basis(grid, wavelet, options, stack.spectrum) for wavelet in options.wavelets]
    # In a long series a pilot needs few shifts, and only its best wavelets are worth refining.
    is_long = options.admits_plain and _is_long(data.shape[1])
    trials = (
        [replace(b, transform=replace(b.transform, spins=b.transform.spins - 1)) for b in bases]
        if is_long
        else bases
    )
    refined = 2 if is_long else len(bases)
    is_reused = refined == len(bases) and not is_long and grid.variances is None
    analysed = _analysed(trials, stack.values)
    analysed = list(analysed) if is_reused else analysed
    first = combine([member for pair in analysed for member in posterior_means(*pair)])
    if not options.invariant:
        return first

    members = [Member("", first.curve, first.edf, first.optimism, first.variance)]
    if options.beyond_wavelets:
        members += broken_splines(stack, first)
        if stack.lattice is None or not options.admits_plain:
            members.append(cosine_series(data, grid.variances, stack.spectrum))
        else:
            noise = grid.variances, stack.spectrum
            members.append(cosines_on_lattice(data, first.curve, stack.lattice, *noise))
    is_left_out = first.risks.argsort(axis=1).argsort(axis=1) >= refined
    needed = np.flatnonzero(~is_left_out.all(axis=0))
    pilot = combine(members).curve
    analysed = analysed if is_reused else _for_filtering(stack, [bases[k] for k in needed], pilot)
    pilot = pilot if grid.onto is None else grid.values(pilot[0])[None]
    filtered = [member for pair in analysed for member in guided(*pair, pilot)]
    members += [
        replace(member, is_barred=is_left_out[:, k])
        for k, member in zip(needed, filtered, strict=True)
    ]
    return _with_parts_named(combine(members), first)


def primary_level(n: int, options: Options) -> int:
    if options.j0 is not None:
        return options.j0
    return 6 if _is_long(n) else 1


def _is_long(n: int) -> bool:
    return n > _FULL_MIRROR_UP_TO


def _basis(grid: Grid, wavelet: str, options: Options, spectrum: Floats | None) -> Basis:
    """Every shift for a short series. For a long one, fewer shifts and a short boundary."""
    n = len(grid.t)
    is_long = _is_long(n)
    j0 = primary_level(n, options)
    basis = Basis.of(grid, wavelet, options.boundary, j0, options.invariant, spectrum)
    transform, spacing = basis.transform, 2**basis.depth
    if not options.invariant or n <= _EVERY_SHIFT_UP_TO or grid.onto is not None:
        return basis
    room = n if not is_long else min(n, 12 * spacing)
    is_closed = transform.length == n and n % spacing == 0
    length = n if is_closed else -(-(n + room) // spacing) * spacing
    spins = min(basis.depth - 1, 2 if is_long else 4)
    return replace(basis, transform=replace(transform, length=length, spins=spins))


def _analysed(bases: list[Basis], values: Floats) -> Iterable[tuple[Bank, Floats]]:
    step = len(bases) if bases[0].size <= _ONE_BANK_UP_TO else 1
    banks = (Bank(bases[start : start + step]) for start in range(0, len(bases), step))
    return ((bank, bank.analyse(values)) for bank in banks)


def _for_filtering(
    stack: Stack, bases: list[Basis], pilot: Floats
) -> Iterable[tuple[Bank, Floats]]:
    if stack.grid.variances is None or stack.grid.onto is not None:
        return _analysed(bases, stack.values)
    grid, values = _evened(stack.grid, stack.data, pilot)
    return _analysed([replace(basis, grid=grid) for basis in bases], values)


def _evened(grid: Grid, data: Floats, pilot: Floats) -> tuple[Grid, Floats]:
    """Data with the same mean, in which a plain local average is nearly the weighted one.

    A wavelet averages its points equally, which wastes information when their weights differ.
    """
    assert grid.variances is not None
    weights = 1 / grid.variances
    local = local_mean(weights, 4)
    pull = np.minimum(weights / local, 2.5)
    # Never claim less noise than the neighbourhood has: the pilot is not free of it.
    variances = np.maximum(pull**2 * grid.variances, 0.5 / local)
    return replace(grid, variances=variances), pilot + pull * (data - pilot)


def _with_parts_named(final: Blend, first: Blend) -> Blend:
    """List the first blend's own members in its place."""
    parts = [replace(member, name=f"{member.name} (first pass)") for member in first.members]
    return replace(
        final,
        members=[*final.members[1:], *parts],
        weights=np.hstack([final.weights[:, 1:], final.weights[:, :1] * first.weights]),
        risks=np.hstack([final.risks[:, 1:], first.risks]),
    )
