"""From parsed rows to each person's log, and from a log to an even grid."""
