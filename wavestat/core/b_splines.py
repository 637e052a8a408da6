"""Cubic B-splines with equally spaced knots on [0, 1]."""

from __future__ import annotations

from math import comb, factorial

import numpy as np

from wavestat.core.arrays import Floats, Ints, in_chunks

DEGREE = 3
MEETING = DEGREE + 1  # B-splines at any point


def _coefficient(power: int, spline: int) -> float:
    """A B-spline is a difference of truncated powers, one from each knot that it has passed."""
    passed = DEGREE - spline
    terms = (
        (-1) ** knot * comb(MEETING, knot) * (passed - knot) ** (DEGREE - power)
        for knot in range(passed + 1)
    )
    return comb(DEGREE, power) * sum(terms) / factorial(DEGREE)


# (power, spline): each as a polynomial in the place within an interval, and that one's slope.
_VALUES = np.array([[_coefficient(k, j) for j in range(MEETING)] for k in range(MEETING)])
_SLOPES = np.diag(np.arange(1.0, MEETING), 1) @ _VALUES


def _located(t: Floats, intervals: int) -> tuple[Ints, Floats]:
    """The interval of each t, and the powers of its place there, as (t, power)."""
    first = np.minimum((t * intervals).astype(np.int32), intervals - 1)
    powers = np.ones((MEETING, len(t)))
    powers[1] = t * intervals - first
    for power in range(2, MEETING):
        np.multiply(powers[power - 1], powers[1], out=powers[power])
    return first, powers.T


def b_spline_pieces(t: Floats, intervals: int, is_slope: bool = False) -> tuple[Ints, Floats]:
    """For each t, the first of the B-splines that reach it, and their values or slopes."""
    first, pieces = np.empty(len(t), np.int32), np.empty((len(t), MEETING))
    for part in in_chunks(len(t)):
        first[part], powers = _located(t[part], intervals)
        np.matmul(powers, intervals * _SLOPES if is_slope else _VALUES, out=pieces[part])
    return first, pieces


def spline_at(t: Floats, coefs: Floats, is_slope: bool = False) -> Floats:
    intervals, values = len(coefs) - DEGREE, np.empty(len(t))
    polynomials = coefs[np.c_[:intervals] + np.arange(MEETING)]
    polynomials = polynomials @ (intervals * _SLOPES if is_slope else _VALUES).T
    for part in in_chunks(len(t)):
        first, powers = _located(t[part], intervals)
        values[part] = np.einsum("ij,ij->i", polynomials.take(first, axis=0), powers)
    return values


def b_splines(t: Floats, intervals: int) -> Floats:
    first, pieces = b_spline_pieces(t.ravel(), intervals)
    design = np.zeros((t.size, intervals + DEGREE))
    design[np.arange(t.size)[:, None], first[:, None] + np.arange(MEETING)] = pieces
    return design.reshape(*t.shape, -1)


def variances_at(t: Floats, covariances: Floats) -> Floats:
    """Of each curve's spline, from its coefficients' covariance."""
    size, near = covariances.shape[-1], np.arange(MEETING)
    first, pieces = b_spline_pieces(t.ravel(), size - DEGREE)
    corners = first.reshape(t.shape) * (size + 1) + size**2 * np.arange(len(covariances))[:, None]
    blocks = covariances.take(corners[..., None, None] + size * near[:, None] + near)
    pieces = pieces.reshape(*t.shape, MEETING)
    return np.einsum("...ij,...i,...j->...", blocks, pieces, pieces)
