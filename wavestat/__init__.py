"""Wavelet methods in statistics, with R-style formulas."""

from wavestat._version import __version__
from wavestat.core.errors import InputError, WavestatError, WavestatWarning

__all__ = ["InputError", "WavestatError", "WavestatWarning", "__version__"]
