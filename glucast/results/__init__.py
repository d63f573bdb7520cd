"""From backtests and alarms to the result tables and their summary."""
