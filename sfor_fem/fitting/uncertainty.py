"""What the data say about the parameters, from the model's linearisation at the optimum."""

import numpy as np

from ..arrays import Array

# A direction is undetermined if its singular value is within this factor of the derivatives' own error.
_UNRESOLVED = 3.0
# Below this singular value two parameters correlate by more than 0.999.
_WEAK = 0.03
# A parameter takes part in a direction if its share of it is at least this.
_SHARE = 0.05


class Directions:
    """The singular vectors of the Jacobian, with its columns scaled to length 1 so that units drop out.

    Args:
        accuracy: The relative error of the derivatives.
    """

    def __init__(self, jacobian: Array, accuracy: float) -> None:
        lengths = np.linalg.norm(jacobian, axis=0)
        self.is_idle = lengths == 0
        self.lengths = np.where(self.is_idle, 1.0, lengths)
        _, self._values, self._vectors = np.linalg.svd(jacobian / self.lengths, full_matrices=False)
        self._is_lost = self._values < _UNRESOLVED * accuracy

    def restraints(self) -> Array:
        """Rows for the scaled Jacobian that keep a step from wandering along an undetermined direction."""
        return self._vectors * self._is_lost[:, None]

    def errors_and_correlations(self, variance: float) -> tuple[Array, Array]:
        """From the covariance σ² (JᵀJ)⁻¹. The error of an undetermined parameter is infinite."""
        factors = self._vectors[~self._is_lost] / self._values[~self._is_lost, None]
        lost = self._vectors[self._is_lost]
        is_free = np.linalg.norm(lost, axis=0) >= _SHARE
        # Free parameters correlate along the directions in which they are free, and with no other.
        inverse = np.where(np.outer(~is_free, ~is_free), factors.T @ factors, 0.0)
        inverse += np.where(np.outer(is_free, is_free), lost.T @ lost, 0.0)
        spreads = np.sqrt(np.diag(inverse))
        correlations = np.clip(inverse / np.outer(spreads, spreads), -1, 1)
        np.fill_diagonal(correlations, 1.0)
        return np.where(is_free, np.inf, np.sqrt(variance) * spreads / self.lengths), correlations

    def shifts(self, jacobian: Array, change: Array) -> Array:
        """How far the optimum moves if the residuals change by this much."""
        vectors, values = self._vectors[~self._is_lost], self._values[~self._is_lost]
        gradient = change @ jacobian / self.lengths
        return -(vectors @ gradient / values**2) @ vectors / self.lengths

    def warnings(self, names: list[str]) -> list[str]:
        """A sentence for each parameter without effect, and for each group that cannot be told apart."""
        warnings = [
            f"the model does not depend on {name}, so the data cannot determine it"
            for name, is_idle in zip(names, self.is_idle, strict=True)
            if is_idle
        ]
        is_weak = ~self._is_lost & (self._values < _WEAK)
        for verb, chosen in (("cannot", self._is_lost), ("can hardly", is_weak)):
            shares = np.linalg.norm(self._vectors[chosen], axis=0) * ~self.is_idle
            group = [name for name, share in zip(names, shares, strict=True) if share >= _SHARE]
            if len(group) > 1:
                warnings.append(
                    f"the data {verb} tell {', '.join(group[:-1])} and {group[-1]} apart, because a change "
                    "in one is made up for by the rest; hold one of them fixed, or add other measurements"
                )
        return warnings
