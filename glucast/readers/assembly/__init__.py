"""Assemble parsed rows into a log for each person, and put a log on an even grid."""
