"""Making a family's models and test forecasts, which its stages and the ensemble's both do."""
