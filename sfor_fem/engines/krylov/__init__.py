"""The engine that projects a linear problem on a small basis, and steps there. Private.

`splitting` writes each operator as a M + b K, and the `pencil` solves with K + σ M. The `basis` grows by
those solves, and the eigenfunctions on it are the `modes`. They are 0 where u is held, and the Dirichlet
values are carried by further functions, the lifts. The `modal` engine steps on modes and lifts, and
`reduction` grows the basis until the `checks` pass.
"""
