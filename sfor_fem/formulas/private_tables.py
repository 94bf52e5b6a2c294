"""Our one touch of the private tables of UFL and FFCx, which adds a node and changes none of theirs."""

from typing import Any

import ffcx
import numpy as np
import ufl


def add_node(node_class: type, chain_rule: Any, c_function: Any) -> None:
    """Lets a scalar function of its operands be differentiated and compiled.

    Args:
        node_class: A UFL type named `NumericCall`.
        chain_rule: From a function that differentiates, and a node, to its derivative.
        c_function: From a node, a function that writes C, and the operands, to a name and its arguments.
    """
    try:
        from ffcx.codegeneration import lnodes
        from ffcx.codegeneration.C.formatter import Formatter
        from ffcx.ir.analysis import reconstruct
        from ufl.algorithms.apply_derivatives import GenericDerivativeRuleset
        from ufl.algorithms.estimate_degrees import SumDegreeEstimator
        from ufl.algorithms.transformer import Transformer
        from ufl.corealg.multifunction import MultiFunction

        of_function, highest = SumDegreeEstimator.math_function, SumDegreeEstimator._max_degrees
        c_call, write_c = lnodes.MathFunction, Formatter(np.float64)

        def degree(estimator: Any, node: Any, *degrees: Any) -> Any:
            return of_function(estimator, node, highest(estimator, node, *degrees))

        vars(GenericDerivativeRuleset)["process"].register(node_class, chain_rule)
        SumDegreeEstimator.numeric_call = degree
        reconstruct._reconstruct_call_lookup[node_class] = reconstruct.handle_scalar_nary
        lnodes._ufl_call_lookup[node_class] = lambda node, *parts: c_call(*c_function(node, write_c, *parts))
        ufl.classes.all_ufl_classes.add(node_class)
        # Algorithms that have run already hold a list of handlers that lacks the new node.
        MultiFunction._handlers_cache.clear()
        Transformer._handlers_cache.clear()
    except (ImportError, AttributeError, KeyError, TypeError) as error:
        raise ImportError(
            f"sfor-fem does not know the private tables of UFL {ufl.__version__} and FFCx {ffcx.__version__} "
            f"({error}); install the versions that come with DOLFINx 0.11"
        ) from None
