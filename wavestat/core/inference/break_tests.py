"""Settling the breaks that the fit's search proposes: their kinds and places, and which to keep."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wavestat.core.inference.abruptness import SHORTEST, continuous_rival
from wavestat.core.inference.backgrounds import (
    WANDERING,
    Account,
    Background,
    Series,
    backgrounds,
    straight,
)
from wavestat.core.inference.events import Change, changes_of, free_share, pvalue
from wavestat.core.smoothing.members.break_search import MOST_BREAKS, search
from wavestat.core.smoothing.members.breaks import KINK, STEP, BreakModel, Place

_ROUNDS = 3  # of reading the noise and searching again; a fourth seldom changes anything
_POINTS_A_TEST = np.array([1, 4])  # of a step and a kink: the usual width of a likelihood's peak
_FEWEST_TESTS = 10  # in a short series the peak is one point wide
_NEARLY_FULL = 0.8  # a search that ran out of room keeps about this share of its breaks
_IDLE = 3.0  # a chi-square that no move of the other breaks will make significant


class Trial:
    """The search of one series of moderate length, at one level of significance."""

    def __init__(self, series: Series, level: float) -> None:
        from scipy.special import chdtri

        self.series, self.level, self.is_full = series, level, False
        self.line = straight(series)
        self.fixed = self.rivals = backgrounds(series) + backgrounds(series, WANDERING)
        self.allowed = np.ones((2, len(series)), bool)
        self.allowed[:, :SHORTEST] = False
        self.allowed[STEP, 1 - SHORTEST :] = self.allowed[KINK, -SHORTEST:] = False
        self.costs = chdtri(1, level / np.maximum(len(series) / _POINTS_A_TEST, _FEWEST_TESTS))

    def changes(self) -> list[Change]:
        # Breaks and correlated noise can each stand in for the other, so start from both.
        walks = backgrounds(self.series, self.series.process_of_strides())
        self.fixed = self.rivals = self.fixed + self._learned([]) + walks
        bare = Account.of([], self.rivals)
        as_fitted = replace(Account.of([], self.fixed[1:2]), scale=1.0)
        account = self._extended(bare, [as_fitted, bare, Account.of([], [self.line])])
        # Cells have averaged most of the noise's correlation away, and need no second reading.
        for _ in range(_ROUNDS if self.series.counts.max() == 1 else 0):
            if not (before := account.places):
                break
            self.rivals = self.fixed + self._learned(before)
            account = self._settled(before)
            account = self._extended(account, [account, Account.of(account.places, [self.line])])
            if account.places == before:
                break
        if len(account.places) < _NEARLY_FULL * MOST_BREAKS:
            return changes_of(self.series, self._without_false_steps(account), self.level)
        # There is no room for the rivals' corners, so false steps stay in, unreported.
        false = self._false_steps(account)
        found = changes_of(self.series, account, self.level)
        found = [change for change in found if change.kind == KINK or change.point not in false]
        self.is_full = sum(change.kind == STEP for change in found) > MOST_BREAKS / 3
        return found

    def _learned(self, places: list[Place]) -> list[Background]:
        """Under the autoregression of what the steps leave.

        Kinks can take up the slow part of any noise, and would be sure against what remained.
        """
        account = Account.of([place for place in places if place[0] == STEP], self.rivals)
        process = self.series.process_of(account.residuals)
        return backgrounds(self.series, process) if len(process.coefs) else []

    def _criterion(self, account: Account) -> float:
        """The deviance, plus the chi-square that each break needs to be significant."""
        costs = self.costs[[kind for kind, _ in account.places]]
        shares = [free_share(len(self.series), k + 1) for k in range(len(costs))]
        return account.deviance + float(np.sum(costs / shares))

    def _extended(self, account: Account, starts: list[Account]) -> Account:
        """The best of this account and of those to which the search leads from each start."""
        tried = [account.places]
        for start in starts:
            unit = np.sqrt(max(start.scale, start.background.least_scale))
            model = replace(start.model, y=start.model.y / unit, ridge=BreakModel.ridge)
            found = search(model, start.places)
            places = _in_order(place for place in found.places if self.allowed[place])
            if places not in tried:
                tried.append(places)
                account = min(account, self._settled(places), key=self._criterion)
        return account

    def _settled(self, places: list[Place]) -> Account:
        """Move the breaks to their best places, and drop the weakest, until all are significant."""
        account = Account.of(places, self.rivals)
        while account.places:
            weakest = int(account.losses.argmin())
            if account.losses[weakest] > _IDLE:
                account = self._moved(account)
                pvalues = [pvalue(account, k, loss) for k, loss in enumerate(account.losses)]
                weakest = int(np.argmax(pvalues))
                if pvalues[weakest] <= self.level:
                    break
            account = Account.of(
                account.places[:weakest] + account.places[weakest + 1 :], self.rivals
            )
        return account

    def _moved(self, account: Account) -> Account:
        """Put the best break of either kind in place of each one, and then of each pair."""
        start = account
        for width in (1, 2):
            number = 0
            while number + width <= len(account.places):
                places, dropped = account.places, range(number, number + width)
                room, number = account.room(dropped), number + 1
                gains = np.where(
                    self.allowed[:, room], account.profile(dropped) - self.costs[:, None], -np.inf
                )
                kind, point = divmod(int(gains.argmax()), gains.shape[1])
                moved = _in_order(
                    [*(places[k] for k in account.others(dropped)), (kind, room.start + point)]
                )
                if moved != places and np.isfinite(gains.max()):
                    account = min(account, account.moved(moved), key=self._criterion)
        return start if account is start else Account.of(account.places, self.rivals)

    def _false_steps(self, account: Account) -> dict[int, list[int]]:
        """The points of the steps that a continuous rival beats, each with its rival's corners."""
        return {
            point: np.clip(corners, 0, len(self.series) - 1).tolist()
            for number, (kind, point) in enumerate(account.places)
            if kind == STEP and (corners := continuous_rival(self.series, account, number))
        }

    def _without_false_steps(self, account: Account) -> Account:
        """Offer kinks in their stead, and allow no new steps."""
        while false := self._false_steps(account):
            standing = [p for kind, p in account.places if kind == STEP and p not in false]
            self.allowed[STEP] = np.isin(np.arange(len(self.series)), standing)
            places = account.places + [(KINK, p) for corners in false.values() for p in corners]
            account = self._settled(_in_order(place for place in places if self.allowed[place]))
        return account


def _in_order(places: Iterable[Place]) -> list[Place]:
    return sorted(set(places), key=lambda place: place[::-1])
