"""The people of a run: read or simulated, checked, and written out."""
