"""A module for each format, with `recognises(path, options)` and `read(paths, options)`."""
