"""Making a family's models and test forecasts, for its own stages and the ensemble's."""
