"""The paper's named rules, and any fit whose wavelet or design the user has named."""
