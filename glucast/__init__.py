"""Blood glucose forecasting for type 1 diabetes research. Not a medical device."""

GC_THRESHOLD = 100_000
"""For glucast's own processes. At Python's 700, a fifth of an import goes to collecting garbage."""
