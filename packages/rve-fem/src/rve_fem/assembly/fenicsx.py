"""The backend `dolfinx`.

Stress and tangent enter the forms as functions on the integration points, so each type of element
is compiled once, whatever the laws.
"""

import hashlib
import os
import shlex
import shutil
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path
from scipy.spatial import KDTree

from rve_mechanics.elements import Element
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats


@cache
def obstacle() -> str | None:
    """Return the reason why DOLFINx cannot run on this machine, or None if it can."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    # Serial use needs no network transport, and probing for one can hang or print warnings.
    os.environ.setdefault("UCX_TLS", "self,sm")
    # PETSc, which DOLFINx starts, would turn a closed pipe or SIGTERM into an MPI abort.
    os.environ["PETSC_OPTIONS"] = f"{os.environ.get('PETSC_OPTIONS', '')} -no_signal_handler"
    try:
        with suppress(ModuleNotFoundError):
            import dolfinx_solver  # noqa: F401 (the wheel must load MPI before DOLFINx)
        import dolfinx
    except (ImportError, OSError, RuntimeError) as error:
        return (
            f"DOLFINx does not import ({error}). Get fenics-dolfinx 0.11 from conda-forge, or "
            "without conda install EquiNO with its extra dolfinx"
        )
    if not shutil.which(compiler):
        return f"DOLFINx compiles its forms, and there is no C compiler '{compiler}'"
    try:
        import ufl
        from mpi4py import MPI

        line = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
        with _form_cache("probe") as options:
            dolfinx.fem.form(1 * ufl.dx(line), jit_options=options)
    except Exception as error:  # cffi and setuptools each raise their own
        return f"DOLFINx cannot compile its forms; are the C and Python headers there? ({error})"
    return None


def _checksum(folder: Path, module: str) -> bytes:
    """Return the checksum of a form's library, and of the two files by which FFCx finds it."""
    suffixes = ".c", ".c.cached", sysconfig.get_config_var("EXT_SUFFIX")
    content = b"".join((folder / f"{module}{suffix}").read_bytes() for suffix in suffixes)
    return hashlib.sha256(content).hexdigest().encode()


def _remove_damaged_forms(folder: Path) -> None:
    """Delete the files of every form that does not have the checksum which was stored with it."""
    for module in {file.name.partition(".")[0] for file in folder.glob("libffcx_*")}:
        with suppress(OSError):
            if (folder / f"{module}.sha256").read_bytes() == _checksum(folder, module):
                continue
        for file in folder.glob(f"{module}.*"):
            file.unlink()


@contextmanager
def _form_cache(name: str) -> Iterator[dict[str, Any]]:
    """Yield the options for the form compiler, while its cache folder is locked.

    FFCx would load a damaged library, and would wait in vain for the unfinished work of a killed
    process. So finished forms get a checksum, and all others are compiled again.
    """
    folder = user_cache_path("equino") / f"forms-{sysconfig.get_config_var('SOABI')}" / name
    with tempfile.TemporaryDirectory() as scratch:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            folder = Path(scratch)
        with FileLock(folder / "lock"):
            _remove_damaged_forms(folder)
            yield {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0"]}
            for source in folder.glob("*.c"):
                with suppress(OSError):
                    source.with_suffix(".sha256").write_bytes(_checksum(folder, source.stem))


def _basix_element(element: Element, components: int) -> Any:
    """Return the Basix element that has the same nodes and shape functions as the `element`."""
    import basix.ufl

    full = basix.ufl.element("Lagrange", element.shape, element.degree).basix_element
    if full.dim == len(element.nodes):
        return basix.ufl.element("Lagrange", element.shape, element.degree, shape=(components,))
    # A serendipity element keeps the full element's nodes on corners and edges. Its shape
    # functions are given to Basix as coefficients of Legendre polynomials.
    points, weights = basix.make_quadrature(full.cell_type, 4 * element.degree)
    kind = basix.PolynomialType.legendre
    legendre = basix.tabulate_polynomials(kind, full.cell_type, element.degree, points)
    no_nodes = [[np.zeros((0, element.dimension)) for _ in parts] for parts in full.x[2:]]
    no_values = [[np.zeros((0, 1, 0, 1)) for _ in parts] for parts in full.M[2:]]
    scalar = basix.ufl.custom_element(
        full.cell_type,
        (),
        np.ascontiguousarray(element.values(points).T * weights @ legendre.T),
        [*full.x[:2], *no_nodes],
        [*full.M[:2], *no_values],
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        element.degree - 1,
        element.degree,
    )
    return basix.ufl.blocked_element(scalar, shape=(components,))


class DolfinxAssembler:
    """An `Assembler` on DOLFINx. In a plane cell ũ keeps three components, and gradients have two.

    Attributes:
        pattern: the row and column node of each block of `stiffness`.
    """

    def __init__(self, quadrature: Quadrature) -> None:
        obstacle()
        import basix.ufl
        import dolfinx
        import ufl
        from dolfinx import fem
        from mpi4py import MPI

        mesh, element = quadrature.mesh, quadrature.mesh.element
        d = element.dimension
        self._axes = slice(d)
        lagrange = _basix_element(element, 3)
        _, order = KDTree(element.nodes).query(lagrange.basix_element.points)
        cells = np.ascontiguousarray(mesh.elements[:, order])
        X = (mesh.nodes - mesh.bounds[0])[:, :d].copy()
        coordinates = ufl.Mesh(_basix_element(element, d))
        domain = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells=cells, x=X, e=coordinates)
        # DOLFINx renumbers the elements and the nodes. These arrays give our number for each.
        self._cell = np.asarray(domain.topology.original_cell_index)
        nodes = domain.geometry.input_global_indices[domain.geometry.dofmaps[0]]
        if not np.array_equal(nodes, cells[self._cell]):
            raise RuntimeError("DOLFINx has renumbered the nodes within elements")
        space = fem.functionspace(domain, lagrange)
        self._node = np.empty(len(mesh.nodes), dtype=np.int64)
        self._node[space.dofmap.list] = nodes

        def on_points(*value_shape: int) -> Any:
            rule = basix.ufl.quadrature_element(
                element.shape, value_shape, points=element.points, weights=element.weights
            )
            return fem.Function(fem.functionspace(domain, rule))

        du, dv = ufl.grad(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space))
        i, J, k, L = ufl.indices(4)
        P, A = on_points(3, d), on_points(3, d, 3, d)
        forms = ufl.inner(P, dv) * ufl.dx, dv[i, J] * A[i, J, k, L] * du[k, L] * ufl.dx
        with _form_cache(element.name) as options:
            compiled = [fem.form(form, jit_options=options) for form in forms]
        self._force, self._stiffness = compiled
        self._fem = fem
        self._integrals = {form: next(iter(fem.pack_coefficients(form))) for form in compiled}
        self._matrix = fem.create_matrix(self._stiffness)
        rows = np.repeat(self._node, np.diff(self._matrix.indptr))
        self.pattern = rows, self._node[self._matrix.indices]

    def _packed(self, form: Any, field: Floats) -> dict[Any, Floats]:
        """Return a field on the points as the form's coefficient, with a row for each element."""
        return {self._integrals[form]: field.reshape(len(self._cell), -1).take(self._cell, axis=0)}

    def force(self, P: Floats) -> Floats:
        """Return the nodal forces (n, 3) of the stress field P (m, 3, 3)."""
        assembled = np.zeros((len(self._node), 3))
        coefficients = self._packed(self._force, P[..., self._axes])
        self._fem.assemble_vector(assembled.ravel(), self._force, None, coefficients)
        force = np.empty_like(assembled)
        force[self._node] = assembled
        return force

    def stiffness(self, A: Floats) -> Floats:
        """Return the 3 × 3 blocks of the `pattern`, for the moduli A (m, 3, 3, 3, 3)."""
        self._matrix.data[:] = 0
        coefficients = self._packed(self._stiffness, A[:, :, self._axes, :, self._axes])
        self._fem.assemble_matrix(self._matrix, self._stiffness, coeffs=coefficients)
        return self._matrix.data.reshape(-1, 3, 3)
