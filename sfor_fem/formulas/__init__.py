"""What an expression means as numbers: its values, range, slope, jumps and steepness.

`reading` turns UFL into a `graph` of formulas, which `enclosure` evaluates and bounds. All that is known of
a node stands in its row: in `operations` for arithmetic, and in `functions` for whatever has a name.
`evaluation` is the plain way to the values of UFL, which simplifies nothing.
"""
