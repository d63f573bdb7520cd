"""What a forecaster is: its base classes, its forecasts and intervals, and its file."""
