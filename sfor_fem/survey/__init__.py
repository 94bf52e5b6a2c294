"""Examines the data by interval bounds: `examination` for a time grid, and `layout` for a first mesh.

The modules share a few words:

- A *break* is a time or a place at which the data jump or kink, or at which a root starts from zero.
- A *feature* is a pulse, a wave or a moving front. Its *level* is the formula that it is a function of, such
  as x − t in sin(x − t).
- A *safe step* is so short that its samples cannot miss a feature: about the width of a pulse, or a third of
  a period. A *pace* is the number of safe steps in a unit of time, of space or of a level.

Python callables have no bounds, so the `sampled_` modules do the same jobs from their samples.
"""
