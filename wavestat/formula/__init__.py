"""From a formula and a data frame to arrays. The only place that imports patsy."""
