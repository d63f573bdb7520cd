"""The reader of each format.

A reader is a module with `recognises(path, options)` and `read(paths, options)`, as the protocol
`glucast.readers.Reader` describes. `dexcom.py` is a short example.
"""
