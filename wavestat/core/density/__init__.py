"""Density estimation: bin the sample, then smooth the counts."""
