"""A series by scale: its variance, correlation, slopes, memory and changing spectrum."""
