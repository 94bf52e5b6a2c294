"""A reader for each format of mesh file. `reading.py` chooses one, and all give a `RawMesh`. Private."""
