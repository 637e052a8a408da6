"""From rows at design points to a fitted curve, with its sigma and its record."""
