"""Fixes the quadrature of each integral, so that splitting or merging forms cannot change their values."""

import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor


def pinned(form: ufl.Form, V: fem.FunctionSpace, *, spare_degrees: int = 0) -> ufl.Form:
    """The form with a quadrature degree on every integral. The user's own degrees and rules are kept.

    Args:
        form: Any form on V.
        V: The space of the problem.
        spare_degrees: How many to add to the estimate, where the user has named no rule.
    """
    integrals = []
    for integral in form.integrals():
        metadata = integral.metadata()
        if "quadrature_degree" not in metadata and metadata.get("quadrature_rule") != "custom":
            degree = estimated_degree(integral, V) + (0 if "quadrature_rule" in metadata else spare_degrees)
            integral = integral.reconstruct(metadata={**metadata, "quadrature_degree": degree})
        integrals.append(integral)
    return ufl.Form(integrals)


def estimated_degree(integral: ufl.Integral, V: fem.FunctionSpace) -> int:
    estimate = estimate_total_polynomial_degree(expand_derivatives(integral.integrand()))
    # UFL's estimate grows without bound as functions nest.
    highest = 4 * V.ufl_element().embedded_superdegree + 8
    return min(estimate, highest) + compute_integrand_scaling_factor(integral)[1]
