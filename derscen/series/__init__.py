"""One reader for every time series that a config names."""
