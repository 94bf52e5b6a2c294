"""Integrates data over the mesh, refining only where they need it. `integrator` is the entry.

The modules share a few words:

- A *piece* is a simplex within a cell or a facet. At first each cell is one piece.
- A *switch* is an expression at whose zero the data jump or kink, such as x − a in abs(x − a).
- A *curve* is a function that is no polynomial, such as exp or a quotient.
- A *sliver* is the thin part of a piece that a curved jump cuts off without parting its corners.
- The *mass* of a piece is the integral of the data's magnitude over it.

`refinement` is the loop: it gets `estimates` for the pieces, and hands those with large errors to
`splitting`. An error comes from the samples themselves (`rules`), and from what they may have missed
(`blind_spots`). On a large mesh, `screening` first gives the cells with plainly smooth data to FFCx.

A checkpoint's fingerprint holds these integrals to more digits than they are accurate to. So a change in
which pieces are split, or in the rules, needs a new format of checkpoint.
"""
