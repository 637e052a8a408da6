"""The default estimator: empirical Bayes, splines with breaks, and their blend."""
