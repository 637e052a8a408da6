"""Linear functionals of a curve: their prior, their posterior, their test and their regions."""
