"""The models: a formula in, the core called, results out."""
