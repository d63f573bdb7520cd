"""Virtual people with type 1 diabetes. This is not the T1DMS simulator that the FDA accepts."""
