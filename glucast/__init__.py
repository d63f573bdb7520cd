"""Blood glucose forecasting for type 1 diabetes research. Not a medical device."""
