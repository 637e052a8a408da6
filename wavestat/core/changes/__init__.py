"""The steps and kinks of a fitted curve, each with its test."""
