"""The alarm policies that learn from data. They are handed to `glucast.alarms.engine`."""
