"""One reader of time series, built from what publishers' files have in common."""
