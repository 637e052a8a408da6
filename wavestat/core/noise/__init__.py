"""Estimating the noise: its level, correlation, tails and changing variance."""
