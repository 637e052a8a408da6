"""Linear terms, several smooths and families, built on the smoother."""
