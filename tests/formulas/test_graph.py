"""The graph of a random expression has its values, and bounds that hold them and their slopes."""

import numpy as np
import pytest
import ufl

from sfor_fem.formulas.enclosure import Enclosure, Values
from sfor_fem.formulas.evaluation import evaluate
from sfor_fem.formulas.functions import FLOOR, TABLE
from sfor_fem.formulas.graph import Graph
from sfor_fem.formulas.intervals import EVERYTHING
from sfor_fem.formulas.reading import FormulaReader
from tests.problems import space, symbols

POSITION, TIME, _, _ = symbols(space(2, 1))
UNARY = [
    *(TABLE[name] for name in ("sin", "cos", "tan", "tanh", "sech", "atan", "erf", "erfc")),
    *(lambda a, name=name: TABLE[name](ufl.sin(a)) for name in ("asin", "acos", "sinh", "cosh", "erfcx")),
    ufl.sign,
    lambda a: a**3,
    lambda a: 1 / a,
    lambda a: ufl.exp(-a * a),
    lambda a: ufl.sqrt(1 + a**2),
    lambda a: ufl.ln(1 + a**2),
    lambda a: abs(a - 0.2),
    lambda a: a - 0.7 * FLOOR(a / 0.7),
    lambda a: (-2) ** FLOOR(3 * ufl.sin(a)),
]
BINARY = [
    ufl.min_value,
    ufl.max_value,
    ufl.atan2,
    lambda a, b: a * b,
    lambda a, b: a - 2 * b,
    lambda a, b: (2 + ufl.sin(a)) ** ufl.cos(b),
    lambda a, b: ufl.conditional(a >= b + 0.1, a, -b),
    lambda a, b: ufl.conditional(ufl.Or(a < 0.1, ufl.Not(b <= 0.2)), a, 2),
]


def grown(random, depth):
    if depth == 0:
        return [TIME, POSITION[0], TIME - POSITION[1]][random.integers(3)] * random.normal() + random.normal()
    if random.random() < 0.5:
        return random.choice(UNARY)(grown(random, depth - 1))
    return random.choice(BINARY)(grown(random, depth - 1), grown(random, depth - 1))


@pytest.mark.parametrize("seed", range(4))
@np.errstate(all="ignore")
def test_values_ranges_and_slopes_of_random_expressions(seed):
    random, graph = np.random.default_rng(seed), Graph()
    axes = [graph.place(axis, 0, 1) for axis in range(2)]
    reader = FormulaReader(graph, lambda _, component: axes[component[0]], {TIME: graph.variable()})
    for _ in range(60):
        expression, early = grown(random, 3), random.uniform(0, 3, 40)
        late = early + 10 ** random.uniform(-4, 0, 40)
        times, points = random.uniform(early, late), random.random((2, 40))
        (root,) = reader.entries(expression)
        before, value, after = (
            evaluate(expression, {TIME: times + h, POSITION: points}) for h in (-1e-9, 0, 1e-9)
        )
        slack = 1e-9 * (1 + np.abs(value)) + 1e-3 * np.abs(after - before)
        found = Values({graph.variable(): times, **dict(zip(axes, points, strict=True))})[root]
        bounds = Enclosure((early, late))
        low, high = bounds[root]
        steepest = bounds.influence(graph.variable(), root)
        holds = (np.abs(found - value) <= slack) & (low - slack <= value) & (value <= high + slack)
        assert (holds | ~np.isfinite(value)).all(), str(expression)
        # Functions without slopes of their own have a mean slope, which may fall short of the largest.
        if all(node.operation.slopes or node.operation.is_stair for node in root.nodes if node.operands):
            slope = np.abs(after - before) / 2e-9
            for limit in (steepest, bounds.speed(root, EVERYTHING)):
                assert not (slope > 1.01 * limit + 1e4 * slack).any(), str(expression)
