"""The command line. `commands/` reads the arguments, and `display/` prints the results."""
