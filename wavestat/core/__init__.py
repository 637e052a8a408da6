"""Estimation: arrays in, frozen dataclasses out. Imports NumPy, SciPy and PyWavelets alone."""
