"""Settling the breaks that the fit's search proposes: their kinds and places, and which to keep."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wavestat.core.changes.backgrounds import Account, Series, backgrounds
from wavestat.core.changes.events import SHORTEST, Change, changes_of, free_share, pvalue
from wavestat.core.detail.break_search import search
from wavestat.core.detail.breaks import KINK, STEP, BreakModel, Place

_LEVEL = 0.2  # the p-value at which a break stays in the model, whatever alpha is
_IDLE = 3.0  # a chi-square that no move of the other breaks will make significant


class Trial:
    """The search of one series of moderate length."""

    def __init__(self, series: Series) -> None:
        from scipy.special import chdtri

        self.series, self.rivals = series, backgrounds(series)
        self.allowed = np.ones((2, len(series)), bool)
        self.allowed[:, :SHORTEST] = False
        self.allowed[STEP, 1 - SHORTEST :] = self.allowed[KINK, -SHORTEST:] = False
        # The likelihood's peak is about one point wide for a step, and four for a kink.
        self.costs = chdtri(1, 0.05 / np.maximum(len(series) / np.array([1, 4]), 1))

    def changes(self, leaps: list[Place]) -> list[Change]:
        """From the curve's own leaps, search as the blend does: by a level and a stiff spline."""
        found, fitted = [], self.rivals
        for background in (fitted[0], fitted[-1]):
            start = Account.of(self._allowed(leaps), [background])
            unit = np.sqrt(start.scale)
            model = replace(start.model, y=start.model.y / unit, ridge=BreakModel.ridge)
            found.append(self._allowed(search(model, start.places).places))
        # Kinks can take up the slow part of any noise, and would be sure against what remained.
        for places in [[], *found]:
            steps = Account.of([place for place in places if place[0] == STEP], fitted)
            if len((process := self.series.process_of(steps.residuals)).coefs):
                self.rivals = self.rivals + backgrounds(self.series, process)
        listed: list[Change] = []
        for account in sorted(map(self._settled, found), key=self._criterion):
            sloped = account
            if account.background.is_level and account.places:
                sloped = Account.of(account.places, [b for b in self.rivals if not b.is_level])
            changes = changes_of(self.series, account, sloped, _LEVEL)
            listed += [change for change in changes if not any(map(change.is_near, listed))]
        return listed

    def _allowed(self, places: Iterable[Place]) -> list[Place]:
        return _in_order(place for place in places if self.allowed[place])

    def _criterion(self, account: Account) -> float:
        """The deviance, plus the chi-square that each break needs to be significant."""
        costs = self.costs[[kind for kind, _ in account.places]]
        shares = [free_share(len(self.series), k + 1) for k in range(len(costs))]
        return account.deviance + float(np.sum(costs / shares))

    def _settled(self, places: list[Place]) -> Account:
        """Move the breaks to their best places, and drop the weakest, until all are significant."""
        account = Account.of(places, self.rivals)
        while account.places:
            weakest = int(account.losses.argmin())
            if account.losses[weakest] > _IDLE:
                account = self._moved(account)
                pvalues = [pvalue(account, k, loss) for k, loss in enumerate(account.losses)]
                weakest = int(np.argmax(pvalues))
                if pvalues[weakest] <= _LEVEL:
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


def _in_order(places: Iterable[Place]) -> list[Place]:
    return sorted(set(places), key=lambda place: place[::-1])
