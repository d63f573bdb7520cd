"""The alarm policies that are fitted to data. `glucast.alarms.engine` takes one as its policy."""
