"""The named shrinkage rules, and the choice of their thresholds."""
