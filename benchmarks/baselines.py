"""The loops that users write today, for square.toml: formulation z with Alikhanov's formula.

python -m benchmarks.baselines textbook|expert|floor CELLS STEPS

They borrow the package's weights, which cost next to nothing, and nothing else.
"""

import json
import math
import sys
import time

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem, assemble_matrix
from petsc4py import PETSc

from sfor_fem.temporal.grids import graded_grid
from sfor_fem.temporal.schemes import ALIKHANOV, Timeline
from sfor_fem.temporal.weights import caputo_weights, omega

ALPHA, GRADING = 1.5, 3.2
BETA = ALPHA / 2
IMPLICITNESS = 1 - BETA / 2
SAMPLED_STEPS = 8


class Square:
    """The mesh, the grid and the projected data."""

    def __init__(self, cells: int, steps: int) -> None:
        self.mesh = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [np.pi, np.pi]], [cells, cells])
        self.V = fem.functionspace(self.mesh, ("Lagrange", 1))
        self.mesh.topology.create_connectivity(1, 2)
        self.boundary = fem.locate_dofs_topological(
            self.V, 1, mesh.exterior_facet_indices(self.mesh.topology)
        )
        self.bcs = [fem.dirichletbc(0.0, self.boundary, self.V)]
        self.timeline = Timeline(graded_grid(1.0, steps, GRADING), ALIKHANOV, BETA)
        x, y = ufl.SpatialCoordinate(self.mesh)
        self.u = self._projected(ufl.min_value(x, np.pi - x) * ufl.min_value(y, np.pi - y))
        velocity = ufl.conditional(ufl.And(x <= np.pi / 2, y <= np.pi / 2), 1.0, 0.0)
        self.drift = self._projected(velocity + math.gamma(2 - ALPHA) * ufl.sin(x) * ufl.sin(y))

    def _projected(self, data: ufl.core.expr.Expr) -> fem.Function:
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-12}
        forms = u * v * ufl.dx, data * v * ufl.dx(degree=5)
        return LinearProblem(
            *forms, bcs=self.bcs, petsc_options=options, petsc_options_prefix="data_"
        ).solve()

    def weights(self, step: int) -> tuple[np.ndarray, float]:
        """Those of the increments, and the amplitude of the drift."""
        row = caputo_weights(self.timeline, BETA, self.timeline.offsets(BETA), range(step, step + 1))[0]
        return row, omega(2 - BETA, self.timeline.equation_times[step])


class TextbookLoop:
    """A mixed `LinearProblem` with MUMPS LU on each step, and the history by `axpy`."""

    def __init__(self, square: Square) -> None:
        V, W = square.V, square.V.clone()
        self.square, self.fields = square, [square.u, fem.Function(W)]
        self.sums, self.increments = [fem.Function(V), fem.Function(W)], []
        self.newest, self.amplitude = fem.Constant(square.mesh, 0.0), fem.Constant(square.mesh, 0.0)
        mixed = ufl.MixedFunctionSpace(V, W)
        (du, dz), (v, w) = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)
        (u, z), (past_u, past_z) = self.fields, self.sums
        a = self.newest * (dz * v - du * w) + IMPLICITNESS * (ufl.inner(ufl.grad(du), ufl.grad(v)) + dz * w)
        L = (
            (past_u - self.amplitude * square.drift - z) * w
            - past_z * v
            - ufl.inner(ufl.grad(u), ufl.grad(v))
        )
        self.problem = LinearProblem(
            ufl.extract_blocks(a * ufl.dx),
            ufl.extract_blocks(L * ufl.dx),
            bcs=square.bcs,
            kind="mpi",
            petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
            | {"mat_mumps_icntl_14": 200, "ksp_error_if_not_converged": True},
            petsc_options_prefix="textbook_",
        )

    def advance(self) -> None:
        weights, self.amplitude.value = self.square.weights(len(self.increments))
        self.newest.value = weights[-1]
        for index, total in enumerate(self.sums):
            total.x.array[:] = 0
            for weight, pair in zip(weights, self.increments, strict=False):
                total.x.petsc_vec.axpy(weight, pair[index])
        increments = self.problem.solve()
        self.increments.append([increment.x.petsc_vec.copy() for increment in increments])
        for field, increment in zip(self.fields, increments, strict=True):
            field.x.array[:] += increment.x.array

    def skip_to(self, step: int) -> None:
        """Fill the history with copies, so that a later step costs what it would."""
        while len(self.increments) < step:
            self.increments.append([vector.copy() for vector in self.increments[-1]])


class ExpertLoop:
    """The condensed system with MUMPS Cholesky on each step, and the history by a matrix-vector product."""

    def __init__(self, square: Square) -> None:
        u, v = ufl.TrialFunction(square.V), ufl.TestFunction(square.V)
        self.square, self.step = square, 0
        forms = u * v * ufl.dx, ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        self.mass, self.stiffness = (assemble_matrix(fem.form(form), bcs=square.bcs) for form in forms)
        self.mass.assemble()
        self.stiffness.assemble()
        self.matrix = self.mass.copy()
        self.solver = PETSc.KSP().create(square.mesh.comm)
        self.solver.setOperators(self.matrix)
        self.solver.setType("preonly")
        self.solver.getPC().setType("cholesky")
        self.solver.getPC().setFactorSolverType("mumps")
        self.vector, self.rhs = self.mass.createVecs()
        self.z = np.zeros(self.vector.size)
        self.increments = np.zeros((2, len(square.timeline.grid), self.vector.size))

    def advance(self) -> None:
        square, step = self.square, self.step
        weights, amplitude = square.weights(step)
        past_u, past_z = weights[:-1] @ self.increments[:, :step]
        slope = weights[-1] / IMPLICITNESS
        rest = (past_u - amplitude * square.drift.x.array - self.z) / IMPLICITNESS
        self.vector.array[:] = weights[-1] * rest + past_z
        self.stiffness.mult(square.u.x.petsc_vec, self.rhs)
        self.mass.multAdd(self.vector, self.rhs, self.rhs)
        self.stiffness.copy(self.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.matrix.scale(IMPLICITNESS)
        self.matrix.axpy(weights[-1] * slope, self.mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.solver.solve(self.rhs, self.vector)
        self.increments[:, step] = -self.vector.array, rest - slope * self.vector.array
        square.u.x.array[:] += self.increments[0, step]
        self.z += self.increments[1, step]
        self.step += 1

    def skip_to(self, step: int) -> None:
        """Fill the history with copies, so that a later step costs what it would."""
        self.increments[:, self.step : step] = self.increments[:, self.step - 1, None]
        self.step = step


def main(kind: str, cells: int, steps: int) -> None:
    """Prints the seconds that the steps left out would have taken."""
    square, left_out = Square(cells, steps), 0.0
    loop, seconds = (TextbookLoop if kind == "textbook" else ExpertLoop)(square), []
    loop.advance()
    if kind != "floor":
        for sample in range(SAMPLED_STEPS):
            loop.skip_to((2 * sample + 1) * steps // (2 * SAMPLED_STEPS))
            started = time.perf_counter()
            loop.advance()
            seconds.append(time.perf_counter() - started)
        left_out = np.mean(seconds) * (steps - 1 - SAMPLED_STEPS)
    print(json.dumps({"left_out": left_out}))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
