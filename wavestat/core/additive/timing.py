"""What the noise of a model may do, and which variable it runs along."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wavestat.core.additive.problem import Problem
from wavestat.core.arrays import Floats
from wavestat.core.covariates import Series
from wavestat.core.errors import InputError
from wavestat.core.lazy import Lazy
from wavestat.core.linalg import Matrix, dense
from wavestat.core.noise.correlated import Correlation
from wavestat.core.noise.heavy import StudentTails
from wavestat.core.noise.level_sigmas import FEWEST_POINTS as FEWEST_TIMES
from wavestat.core.noise.level_sigmas import too_few_points
from wavestat.core.noise.model import NOISES
from wavestat.core.noise.sigma import is_exact, shows_no_noise
from wavestat.core.noise.timeline import Timeline
from wavestat.core.points import FEWEST_POINTS, Points

_GLANCE = 4096  # rows that tell whether a column could be a time


_MOST_SLOPES = 100  # more are the levels of a factor, too many to hold as dense columns
_MOST_COUPLED = 1500  # coefficients of groups that correlated noise may tie together unasked


@dataclass(frozen=True)
class NoiseSetting:
    kinds: frozenset[str]  # that are fitted
    timeline: Timeline | None
    names: dict[str, str]  # of the variables that the noise may follow, by their keys
    lead: int | None  # the smooth along the timeline
    levels: int | None  # the smooth whose levels each have a sigma
    has_subjects: bool  # whether the series are the groups of a random effect or a factor
    is_flat: Lazy[bool]  # whether most neighbours are equal, or lie on an exact curve


def noise_setting(problem: Problem) -> NoiseSetting:
    family, terms, (line, names) = problem.family, problem.terms, _find_timeline(problem)
    kinds = set(problem.noises or ())
    if problem.noises is None:
        kinds = set(NOISES if family.is_linear else family.noises)
        kinds -= {StudentTails.kind} if not family.can_straighten(problem.y) else set()
        kinds -= {Correlation.kind} if line is None or not _may_correlate(problem, line) else set()

    def hides(kind: str) -> bool:
        """Whether the data are too flat to show this kind of noise."""
        if line is None or line.points.size <= FEWEST_POINTS or not family.is_linear:
            return False
        points = line.points.reweighted(problem.weights)
        means = points.means(problem.y)
        return shows_no_noise(means, points, kind) or (problem.noises is None and is_exact(means))

    is_flat = Lazy(lambda: hides(Correlation.kind))
    if kinds and not problem.quantile and is_flat():
        # A user may insist on what flat data can show.
        kinds = {kind for kind in problem.noises or () if not hides(kind)}
    if Correlation.kind in kinds and problem.noises is not None:
        _check_correlation(line)
    lead = _term_on(problem, line)
    levelled = [k for k, term in enumerate(terms) if not term.is_random and term.columns.groups > 1]
    levels = levelled[0] if levelled and family.is_linear and not problem.sigma else None
    series = None if line is None else line.series
    has_subjects = isinstance(series, tuple) or (series is not None and terms[series].is_random)
    return NoiseSetting(frozenset(kinds), line, names, lead, levels, has_subjects, is_flat)


def slopes_order(
    problem: Problem, setting: NoiseSetting, edfs: Sequence[Floats]
) -> tuple[int, Points] | None:
    """The curve along the timeline, or else the roughest, and its points; if wavelets can serve."""
    line, terms = setting.timeline, problem.terms
    if line is None and (smooths := [k for k, term in enumerate(terms) if term.variable]):
        k = max(smooths, key=lambda k: (round(edfs[k].mean(), 3), terms[k].label))
        line = Timeline.of(problem.covariates, f"term {k}", k)
    lead = _term_on(problem, line)
    if line is None or lead is None or not terms[lead].is_in_curve:
        return None
    is_large = problem.covariates.x.shape[0] > _MOST_SLOPES
    if (
        is_large
        or problem.quantile
        or setting.is_flat()
        or setting.has_subjects
        or not problem.family.is_linear
    ):
        return None
    return (lead, line.points) if line.points.size >= 2 * FEWEST_POINTS else None


def _term_on(problem: Problem, line: Timeline | None) -> int | None:
    terms = range(len(problem.terms))
    return next((k for k in terms if line and line.variable == f"term {k}"), None)


def _may_correlate(problem: Problem, line: Timeline) -> bool:
    """Where most rows share a time, what they share is their mean, and so the curve."""
    others = [term.columns for k, term in enumerate(problem.terms) if k != line.series]
    coupled = max((own.groups * own.basis.shape[1] for own in others), default=0)
    return line.is_series and line.points.size >= FEWEST_TIMES and coupled <= _MOST_COUPLED


def _check_correlation(line: Timeline | None) -> None:
    if line is None:
        raise InputError(
            "Correlated noise can follow one variable only, and none here is a time. Name its "
            "column with along=, or put noise='correlated' inside the smooth that it follows."
        )
    if line.points.size < FEWEST_TIMES:
        raise too_few_points(line.points.size)


def _find_timeline(problem: Problem) -> tuple[Timeline | None, dict[str, str]]:
    """The variable that the user named; else one that is a time; else the only smooth's.

    With it come the names, by their keys, of the variables that the noise may follow.
    """
    names = {f"term {k}": term.variable for k, term in enumerate(problem.terms) if term.variable}
    if problem.along is not None:
        return _line(problem, problem.along[0]), dict([problem.along]) | names
    keys = {_unwrapped(problem, key): name for key, name in names.items()}
    lines = [_line(problem, key) for key in sorted(keys, key=keys.__getitem__)]
    cycles = {
        f"{kind} {k}"
        for k, term in enumerate(problem.terms)
        if term.is_cyclic
        for kind in ("term", "clock")
    }
    times = [line for line in lines if line.is_time]
    if not times:
        for index in _distinct_columns(problem.covariates.x):
            if (line := _line(problem, f"column {index}")).is_time and not line.has_ties:
                return line, names | {line.variable: problem.names[index]}
    if len(set(names.values())) == 1:
        times = times or lines
    best = max(
        times, key=lambda line: (line.variable not in cycles, line.points.size), default=None
    )
    return best, names if best is None else names | {best.variable: keys[best.variable]}


def _unwrapped(problem: Problem, key: str) -> str:
    """Noise runs along the date and not along its phase, if the dates go round more than once."""
    number = int(key.split()[1])
    values = problem.covariates.terms[number]
    assert values.t is not None
    is_wrapped = values.clock is not None and np.ptp(values.clock - values.t) > 1e-3 * np.ptp(
        values.t
    )
    return f"clock {number}" if is_wrapped else key


def _line(problem: Problem, key: str) -> Timeline:
    covariates = problem.covariates
    grouped = [k for k, values in enumerate(covariates.terms) if values.group is not None]
    line = Timeline.of(
        covariates, key, next((k for k in grouped if key in (f"term {k}", f"clock {k}")), None)
    )
    if line.has_ties or line.lattice is None:
        # Repeated measures: each subject is a series of its own, unless all share one clock.
        factors = [] if line.is_series else _factors(covariates.x)
        series: list[Series] = [*grouped, *factors]
        within = (Timeline.of(covariates, key, k) for k in series)
        return next((other for other in within if not other.has_ties), line)
    return line


def _factors(x: Matrix) -> list[tuple[int, int]]:
    """Each longest run of indicators of which no row has two."""
    runs, taken = [(0, 0)], np.zeros(x.shape[1], bool)
    for index in range(x.shape[0]):
        column = dense(x[[index]])[0]
        if ((is_set := column == 1) | (column == 0)).all():
            if runs[-1][1] < index or (taken & is_set).any():
                runs.append((index, index))
                taken[:] = False
            runs[-1], taken = (runs[-1][0], index + 1), taken | is_set
    # A few long series are groups, and not subjects.
    return [(start, stop) for start, stop in runs if stop - start >= 2]


def _distinct_columns(x: Matrix) -> list[int]:
    """Those whose first values are distinct, and none far closer than steps could be."""
    if not isinstance(x, np.ndarray) or not len(x):
        return []
    head = np.sort(dense(x[:, :_GLANCE]), axis=1)
    steps = np.diff(head, axis=1)
    return np.flatnonzero(steps.min(axis=1) > 0.05 * np.median(steps, axis=1)).tolist()
