"""The peaks of a curve, and the baseline under them."""
