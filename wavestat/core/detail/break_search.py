"""Finding steps and kinks one at a time, in one curve or in each of a stack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavestat.core.arrays import Floats, Ints, Mask
from wavestat.core.detail.breaks import KINK, STEP, BreakModel, Breaks, Candidates, Place
from wavestat.core.linalg import dot

MOST_BREAKS = 30
_REACH = 48  # points on each side over which a break's location is averaged


@dataclass(frozen=True)
class Found:
    steps: list[tuple[Ints, Ints, Mask]]  # each curve's kind and point, and whether it has one
    breaks: Breaks
    candidates: Candidates  # beside them, under these gains
    gains: Floats
    is_beaten: Mask  # by the pilot

    @property
    def places(self) -> list[Place]:
        """Of a single curve."""
        return [(int(kind), int(point)) for kind, point, _ in self.steps]


@dataclass(frozen=True)
class Averaged:
    """Breaks that are averaged over their locations. Arrays are (curve, ...)."""

    rows: Floats
    wobble: Floats  # the variance that their uncertain locations add
    edf: Floats  # and the degrees of freedom


def search(
    model: BreakModel, known: Sequence[Place] = (), pilot: tuple[Floats, Floats] | None = None
) -> Found:
    """Add the likeliest break to the known ones, while there is evidence for one.

    A curve gives up if a pilot fit, given by its sum of squares and its edf, clearly wins.
    """
    *curves, size = model.y.shape
    most, everywhere = min(MOST_BREAKS, size // (8 if pilot else 4)), slice(None)
    is_open, is_beaten = np.ones(curves, dtype=bool), np.zeros(curves, dtype=bool)
    steps = [(np.array(kind), np.array(point), is_open) for kind, point in known]
    breaks, tails = model.at(list(known)), np.empty((*curves, max(most, len(known)), 2, size))
    tails[..., : len(known), :, :] = model.tails(breaks.rows)
    every = model.under_every_penalty(breaks)
    best = every.at(every.likeliest)
    candidates = model.candidates(breaks, tails[..., : len(known), :, :], best.gains, everywhere)
    for count in range(len(known), most):
        log_factor = candidates.scan(best)[0]
        evidences = model.evidence(log_factor)
        kind, evidence = evidences.argmax(axis=-1), evidences.max(axis=-1)
        is_open = is_open & (evidence >= -2)
        if pilot and count >= 2:
            # How far the Cp of this fit is behind the pilot's, and how much a break can make up.
            rss, edf = pilot
            behind = model.rss(breaks, best) - rss + 2 * (best.gains.sum(-1) + 3 * count - edf)
            affordable = np.maximum(np.minimum(most, edf / 6 + 3) - count, 0)
            is_beaten = is_beaten | (is_open & (behind > affordable * (2 * evidence + 8) + 50))
            is_open = is_open & ~is_beaten
        if not is_open.any():
            break
        point = _of_kind(log_factor, kind).argmax(axis=-1)
        row = model.shape(kind, 1.0 * (np.arange(size) == point[..., None]))
        more = model.with_row(breaks, row * is_open[..., None])
        grown = model.under_every_penalty(more, every)
        if (is_doubted := is_open & (evidence < 3)).any():
            # A spline that has bent to follow a break hides it; a stiffer one flatters it.
            stiffer, so_far = every.at(grown.likeliest), tails[..., :count, :, :]
            flattered = model.candidates(breaks, so_far, stiffer.gains, everywhere).scan(stiffer)[0]
            is_false = is_doubted & (evidence + model.evidence(_of_kind(flattered, kind)) < 0)
            if not (is_open := is_open & ~is_false).any():
                break
            if is_false.any():
                more = model.with_row(breaks, row * is_open[..., None])
                grown = model.under_every_penalty(more, every)
        is_retuned = np.any(grown.likeliest != every.likeliest)
        breaks, every, best = more, grown, grown.at(grown.likeliest)
        tails[..., count : count + 1, :, :] = model.tails(more.rows[..., -1:, :])
        candidates = (
            model.candidates(breaks, tails[..., : count + 1, :, :], best.gains, everywhere)
            if is_retuned
            else candidates.with_break(model.last_overlaps(breaks, best.gains))
        )
        steps.append((kind, point, is_open))
    return Found(steps, breaks, candidates, best.gains, is_beaten)


def averaged(model: BreakModel, found: Found) -> Averaged:
    """Drop the breaks that later ones made idle, and average the rest over their locations."""
    breaks, gains, (curves, size) = found.breaks, found.gains, model.y.shape
    candidates = replace(found.candidates, overlaps=found.candidates.overlaps.copy())
    count, wobble = len(found.steps), np.zeros(model.y.shape)
    kinds, evidence = np.zeros((curves, count), int), np.full((curves, count), -np.inf)
    for slot, (kind, point, is_in) in enumerate(found.steps):
        # Each break leaves from the front of the queue, and its average joins the back.
        breaks, others = breaks.take(slice(1, None)), (slot + np.arange(1, count)) % count
        near = slice(max(point[is_in].min() - _REACH, 0), point[is_in].max() + _REACH)
        scanned = candidates.part(others, near).scan(model.whitened(breaks, gains))
        log_factor, sizes = (_of_kind(part, kind) for part in scanned)
        apart = np.arange(size)[near] - point[:, None]
        log_factor[(apart < -_REACH) | (apart >= _REACH)] = -1e300
        own = model.evidence(log_factor)
        is_kept, chances = is_in & (own >= 0), np.zeros(model.y.shape)
        chances[:, near] = np.exp(np.maximum(log_factor - log_factor.max(axis=1)[:, None], -99))
        chances *= (is_kept / chances.sum(axis=1))[:, None]
        row = model.shape(kind, chances)
        breaks = model.with_row(breaks, row)
        candidates.overlaps[:, :, slot] = model.last_overlaps(breaks, gains)
        kinds[:, slot], evidence[is_kept, slot] = kind, own[is_kept]
        jump = dot(chances[:, near], sizes) * (kind == STEP)
        wobble += jump[:, None] ** 2 * np.maximum(row * (1 - row), 0)
    edf = np.sum(np.isfinite(evidence) * np.where(kinds == STEP, 1, 2), axis=1)
    edf = edf + dot(model.noise.taps[0] ** 2, wobble)
    return Averaged(breaks.rows[:, np.isfinite(evidence).any(axis=0)], wobble, edf)


def _of_kind(values: Floats, kind: Ints) -> Floats:
    """From (..., kind, point) to (..., point)."""
    return np.where(kind[..., None] == STEP, values[..., STEP, :], values[..., KINK, :])
