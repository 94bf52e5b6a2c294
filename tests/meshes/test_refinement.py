"""Gathering a mesh, and halving cells that DOLFINx does not."""

import pytest
import ufl
from dolfinx import fem

from sfor_fem import Domain
from sfor_fem.meshes.distribution import distributed, gathered
from sfor_fem.meshes.files import file_domain
from sfor_fem.meshes.refinement import subdivided
from tests.commands import MESHES
from tests.problems import COMM


def measures(domain):
    """The first moment of the whole, of its boundary, and of each group."""
    weight = 1 + ufl.SpatialCoordinate(domain.mesh)[0]
    dx = ufl.Measure("dx", domain.mesh, subdomain_data=domain.cell_tags, metadata={"quadrature_degree": 9})
    ds = ufl.Measure("ds", domain.mesh, subdomain_data=domain.facet_tags, metadata={"quadrature_degree": 9})
    parts = [dx, ds, *map(dx, domain.regions.values()), *map(ds, domain.boundaries.values())]
    return [COMM.allreduce(fem.assemble_scalar(fem.form(weight * part))) for part in parts]


@pytest.mark.ranks(2)
@pytest.mark.filterwarnings("ignore:the group .* overlaps")
@pytest.mark.parametrize(
    "name", ["disc-order-3", "quadrilaterals", "hexahedra-order-2", "tetrahedra-order-2"]
)
def test_the_shape_and_the_groups_stay(name):
    domain = file_domain(COMM, MESHES / f"{name}.msh")
    finer = subdivided(distributed(COMM, gathered(domain)))
    assert len(gathered(finer).cells) == len(gathered(domain).cells) * 2**domain.mesh.topology.dim
    assert measures(Domain(finer)) == pytest.approx(measures(Domain(domain)), rel=1e-8)
