"""Tests on residuals, which need no fitted model."""
