"""The R peers, through one long-lived R process so that its start-up is never timed."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np


class RPeers:
    def __init__(self) -> None:
        self._packages: list[str] = []
        if shutil.which("Rscript"):
            command = ["Rscript", str(Path(__file__).with_name("peers.R"))]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
            )
            self._packages = self._process.stdout.readline().split()
        for package in sorted({"wavethresh", "waveslim", "mgcv"} - set(self._packages)):
            print(f"Skipping {package}: it needs R, and on Debian the package r-cran-{package}.")

    def has(self, peer: str) -> bool:
        return peer.split("_")[0] in self._packages

    def run(self, peer: str, t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
        """The fitted values, NaN if the peer failed, and the seconds that R took."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "values"
            np.concatenate([t, y]).tofile(path)
            self._process.stdin.write(f"{peer} {path}\n")
            seconds = float(self._process.stdout.readline())
            return np.fromfile(path), seconds


def in_r(code, *arrays):
    """What the code leaves in `out`, given the arrays as the rows of `x`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "values"
        np.array(arrays).tofile(path)
        read = f"x <- t(matrix(readBin('{path}', 'double', {np.size(arrays)}), {len(arrays[0])}))"
        script = f"{read}; suppressMessages({{{code}}}); writeBin(as.numeric(out), '{path}')"
        subprocess.run(["Rscript", "-e", script], check=True)
        return np.fromfile(path)
