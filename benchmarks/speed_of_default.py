"""The time of the default on a million rows and on 2,048, for four curves."""

from __future__ import annotations

from functools import partial

import numpy as np
import pywt
from r_peers import RPeers
from timing import timed

import wavestat as ws

CURVES = {
    "sine": lambda t: np.sin(6 * t),
    "sine with a jump": lambda t: np.sin(6 * t) + (t > 0.6),
    "blocks": ws.signals.blocks,
    "doppler": ws.signals.doppler,
}


def series(curve, n):
    t = np.arange(n) / n
    return {"t": t, "y": 5 * curve(t) / curve(t).std() + np.random.default_rng(0).normal(size=n)}


def round_trip(y):
    return pywt.waverec(pywt.wavedec(y, "sym8", "periodization"), "sym8", "periodization")


def summary(data):
    return ws.gam("y ~ s(t)", data, progress=False).summary()


if __name__ == "__main__":
    peers = RPeers()
    summary(series(np.sin, 256))
    for name, curve in CURVES.items():
        large, small = series(curve, 2**20), series(curve, 2048)
        fit = min(timed(partial(ws.gam, "y ~ s(t)", large, progress=False))() for _ in range(2))
        trip = np.median([timed(partial(round_trip, large["y"]))() for _ in range(5)])
        ours = min(timed(partial(summary, small))() for _ in range(2))
        theirs = peers.run("mgcv_adaptive", *small.values())[1] if peers.has("mgcv") else np.nan
        print(f"| {name} | {fit:.1f} | {fit / trip:.0f} | {ours:.2f} | {ours / theirs:.2f} |")
