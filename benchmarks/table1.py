"""Rerun Table 1 of Antoniadis (2007), as ratios of each rule's error to the hard rule's."""

from __future__ import annotations

import numpy as np
import pandas as pd

import wavestat as ws

SIGNALS, SNRS, N, RUNS = ["heavisine", "blip", "corner", "wave"], [3, 7], 512, 100
# The paper's row for Charbonnier is misprinted as 354., 656, 9056, 446; see the manual.
PAPER = {
    "hard": [65, 76, 60, 152, 48, 57, 30, 147],
    "soft": [113, 181, 67, 472, 46, 108, 26, 249],
    "firm": [70, 78, 55, 185, 43, 58, 27, 133],
    "garrote": [87, 103, 63, 256, 45, 71, 26, 160],
    "scad": [82, 90, 58, 241, 43, 65, 27, 140],
    "linear": [168, 1849, 69, 4344, 45, 354, 27, 812],
    "charbonnier": [136, 354, 65, 905, 44, 176, 26, 420],
    "perona_malik": [105, 149, 60, 392, 43, 102, 27, 234],
    "weickert": [80, 95, 63, 212, 46, 64, 27, 147],
    "tukey": [84, 90, 57, 247, 42, 65, 28, 129],
}


def our_errors() -> pd.DataFrame:
    errors = {}
    for snr in SNRS:
        for signal in SIGNALS:
            runs = [ws.signals.simulate(signal, N, snr, seed) for seed in range(RUNS)]
            y, truth = np.array([run.y for run in runs]), runs[0].truth.to_numpy()
            errors[f"{signal} {snr}"] = {
                rule: np.mean(
                    (ws.denoise(y, rule=rule, boundary="periodic", progress=False) - truth) ** 2
                )
                for rule in PAPER
            }
    return pd.DataFrame(errors)


if __name__ == "__main__":
    ours = our_errors()
    theirs = pd.DataFrame(PAPER, ours.columns).T
    ours, theirs = ours / ours.loc["hard"], theirs / theirs.loc["hard"]
    print(f"Error over the hard rule's, ours (the paper's). n = {N}, {RUNS} runs, periodic sym8,")
    print("j0 = 3, sigma = sd(f) / SNR estimated by MAD, the universal threshold (scaled for the")
    print("diffusivity rules), firm with ratio 2, and linear with s = 2 and lambda by SURE.\n")
    print(f"| signal, SNR | {' | '.join(ours)} |\n|---|{'--:|' * ours.shape[1]}")
    for rule in list(PAPER)[1:]:
        cells = [
            f"{a:.2f} ({b:.2f})" for a, b in zip(ours.loc[rule], theirs.loc[rule], strict=True)
        ]
        print(f"| {rule} | {' | '.join(cells)} |")
    print("\nDisagreements by more than a factor of 1.5:")
    for rule, row in (ours / theirs).iterrows():
        for side, cells in (("higher", row[row > 1.5]), ("lower", row[row < 1 / 1.5])):
            if len(cells):
                print(f"- {rule}: ours is {side} on {', '.join(cells.index)}")
    print("The paper names no wavelet, primary level or scaling of lambda, so some are expected.")
