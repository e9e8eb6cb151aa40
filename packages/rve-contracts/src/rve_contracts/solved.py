"""Solved load paths and the file that holds them."""

import json
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.errors import InputError
from rve_contracts.files import hdf5
from rve_contracts.files.onset import UNSTABLE, Onset
from rve_contracts.files.outputs import StrPath
from rve_contracts.histories import History
from rve_contracts.images import field_type
from rve_contracts.tables import LoadTable, rows_of_paths
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Booleans, Floats, Integers, Reals, log_strain

_FARTHEST = 0.9  # a state with this fraction of a path's largest strain counts as its farthest


@dataclass(frozen=True)
class SolvedPath:
    """The solution at the s states of one path, on n nodes. A state that was not reached holds NaN.

    Attributes:
        load: F̄, (s, 3, 3).
        mean_stress: P̄, (s, 3, 3).
        mean_tangent: Ā = ∂P̄/∂F̄, (s, 3, 3, 3, 3).
        energy: the mean strain energy, (s,).
        converged: whether each state was reached, (s,).
        iterations: the number of Newton iterations for each state, (s,).
        fluctuation: ũ, (s, n, 3).
        sensitive: the indices of the k states at which the sensitivities are stored.
        sensitivity: ∂ũ/∂F̄ at those states, in the directions R·MANDEL, (k, 6, n, 3).
        limit: the farthest stable stretch (3, 3) if the path ended early, and otherwise NaN.
        failure: the reason why the path ended early, or an empty text.
        onset: how the cell buckles, if buckling ended the path.
    """

    load: Floats
    mean_stress: Floats
    mean_tangent: Floats
    energy: Floats
    converged: Booleans
    iterations: Integers
    fluctuation: Reals
    sensitive: Integers
    sensitivity: Reals
    limit: Floats
    failure: str
    onset: Onset | None = None


_PER_STATE = ("mean_stress", "mean_tangent", "energy", "converged", "iterations")


def write_path(path: StrPath, solved: SolvedPath, inputs: str) -> None:
    """Write one solved path to a file. `inputs` is the fingerprint of its problem and its loads."""
    if onset := solved.onset:  # a mode is only drawn, so single precision is enough
        solved = replace(solved, onset=replace(onset, mode=onset.mode.astype(np.complex64)))
    with hdf5.create(path, "path", {}, inputs) as file:
        hdf5.store(file, solved)


def read_path(path: StrPath) -> SolvedPath:
    """Read the file that `write_path` wrote. Raises InputError."""
    with hdf5.read(path, "path") as file:
        return hdf5.restore(SolvedPath, file, onset=_restore_onset(file, "onset"))


def _restore_onset(file: h5py.File, name: str) -> Onset | None:
    return hdf5.restore(Onset, file[name]) if name in file else None


def replayed(
    composite: Composite, history: History, fluctuations: Iterable[Floats]
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield F, P and the internal variables at the points, for each state of a solved path.

    Each state follows from the one before by one step of the laws. So ũ determines all these
    fields, and files need to store nothing else.
    """
    internal = composite.initial_state()
    for load, dt, u in zip(history.F, history.dt, fluctuations, strict=True):
        F = composite.deformation(load, u)
        P, _, internal = composite.step(F, internal, dt, tangent=False)
        yield F, P, internal


def _write_point_fields(
    file: h5py.File, rows: Integers, member: Composite, path: SolvedPath, time: Floats
) -> None:
    """Write F, P and the named internal variables of one path into its `rows` of the file."""
    states = replayed(member, History(path.load, time), path.fluctuation)
    for row, u, (F, P, internal) in zip(rows, path.fluctuation, states, strict=True):
        file["F"][row], file["P"][row] = F, P
        for name, field in member.internal_fields(internal).items():
            file[f"internal/{name}"][row] = field if np.isfinite(u).all() else np.nan


def write_solved(
    output: StrPath,
    composite: Composite,
    table: LoadTable,
    paths: Iterable[SolvedPath],
    rest: SolvedPath,
    *,
    point_fields: bool,
    settings: Mapping[str, Any],
    inputs: str,
    keys: Sequence[str] = (),
) -> None:
    """Write a solved file, holding only one of its paths in memory at a time.

    Args:
        output: the file to write.
        composite: the cell that was solved.
        table: the loads.
        paths: the solution of each path of the table, in their order.
        rest: the solution at the identity.
        point_fields: whether to write F, P and the internal variables at the points too.
        settings: the settings of the solver, which the file records.
        inputs: the fingerprint of all that the file is made from.
        keys: the fingerprint of each path.
    """
    n, nodes, m = len(table.F), composite.cell.layout.node_count, len(composite.volume_fractions)
    time = np.zeros(n) if table.time is None else table.time
    values = np.zeros((n, 0)) if table.values is None else table.values
    columns = {name: np.repeat(getattr(rest, name), n, axis=0) for name in _PER_STATE}
    dtype = field_type(composite)
    sensitive: list[int] = []
    failures, limits = list[str](), list[Floats]()
    with hdf5.create(output, "solved", settings, inputs) as file:
        composite.store(file.create_group("cell"))
        fluctuation = hdf5.create_series(file, "fluctuation", (n, nodes, 3), dtype)
        sensitivity = hdf5.create_series(file, "sensitivity/fluctuation", (0, 6, nodes, 3), dtype)
        if point_fields:
            internal = composite.internal_fields(composite.initial_state())
            shapes = {"F": (n, m, 3, 3), "P": (n, m, 3, 3)}
            for name, shape in (shapes | {f"internal/{key}": (n, m) for key in internal}).items():
                hdf5.create_series(file, name, shape, np.float64)
        for number, (rows, path) in enumerate(zip(rows_of_paths(table.path), paths, strict=True)):
            for name in _PER_STATE:
                columns[name][rows] = getattr(path, name)
            for row, u in zip(rows, path.fluctuation, strict=True):
                fluctuation[row] = u
            if point_fields:
                member = composite.at(values[rows[0]])
                _write_point_fields(file, rows, member, path, time[rows])
            sensitivity.resize(len(sensitive) + len(path.sensitive), axis=0)
            sensitivity[len(sensitive) :] = path.sensitivity
            sensitive += rows[path.sensitive].tolist()
            hdf5.store(file, {f"onset/{number}": path.onset})
            failures.append(path.failure)
            limits.append(path.limit)
        file["failure"] = np.array(failures, dtype=h5py.string_dtype())
        entries = {
            "time": time if composite.has_history else None,
            "values": values if composite.family else None,
            "rest/sensitivity": rest.sensitivity[0] if len(rest.sensitivity) else None,
            "rest/mean_tangent": rest.mean_tangent[0],
            "sensitivity/state": np.array(sensitive, dtype=np.int64),
            "limit": np.reshape(limits, (-1, 3, 3)),
            "key": np.array(keys, dtype="S64"),
        }
        hdf5.store(file, {"problem": composite.digest, "load": table.F, "path": table.path})
        hdf5.store(file, entries | columns)


@dataclass(frozen=True, eq=False)
class Solved:
    """A solved file. Its small arrays are in memory, and its fields are read on demand.

    The file has s states, in the order of the load table. `SolvedPath` describes the arrays that
    are not listed here.

    Attributes:
        file: the path of the file.
        identity: a random text that distinguishes this file from all others.
        backend: the backend that assembled the equations.
        composite: the cell that was solved.
        path: (s,), the number of each state's path.
        limit: (paths, 3, 3), the `SolvedPath.limit` of each path.
        failure: the `SolvedPath.failure` of each path.
        kept: whether the file will stay beside its basis file. The basis file then refers to it,
            and holds no copy of its fields.
        stability: the value of `solver.stability` with which the file was solved.
    """

    file: Path
    identity: str
    backend: str
    composite: Composite
    load: Floats
    path: Integers
    mean_stress: Floats
    mean_tangent: Floats
    energy: Floats
    converged: Booleans
    iterations: Integers
    sensitive: Integers
    limit: Floats
    failure: Sequence[str]
    kept: bool = False
    stability: str = "cell"
    time: Floats | None = None
    """The time of each state (s,), if a phase has history."""
    linear: str = ""
    """The linear solver that was used."""
    values: Floats | None = None
    """The constants of each state (s, parameters), if the composite has a family."""

    def composite_at(self, state: int) -> Composite:
        """Return the cell with the materials for which a state was solved."""
        return self.composite if self.values is None else self.composite.at(self.values[state])

    def of_member(self, number: int) -> "Solved":
        """Return a view of a family's file in which only the path with this `number` was reached.

        The composite of the view has the materials of that path.
        """
        own = self.path == number
        composite = self.composite_at(int(own.argmax()))
        return replace(self, composite=composite, converged=self.converged & own, values=None)

    def path_values(self) -> Floats:
        """Return the constants of each path, (paths, parameters)."""
        first = [rows[0] for rows in rows_of_paths(self.path)]
        return np.zeros((len(first), 0)) if self.values is None else self.values[first]

    @property
    def paths(self) -> int:
        """The number of paths."""
        return len(self.limit)

    def failures(self) -> list[str]:
        """Return a sentence for each path that ended early."""
        sentences, local = [], self.local_limits()
        for number, rows in enumerate(rows_of_paths(self.path)):
            if why := self.failure[number]:
                reached = self.converged[rows]
                if local[number]:
                    why += ", but only in one small spot"
                sentences.append(
                    f"path {number + 1} ends after {reached.sum()} of its {len(rows)} states, "
                    f"before row {rows[~reached][0] + 1}, where {why}."
                )
        return sentences

    def range_limits(self) -> Floats:
        """Return the `limit` of each path that bounds a model's range, or NaN: (paths, 3, 3).

        If a phase yields, only monotonic loading bounds the range. A path that fails after it has
        turned back may do so at a small strain, which says nothing about a first loading to that
        strain.
        """
        limits = self.limit.copy()
        if any(law.flow_modulus for law in self.composite.materials.values()):
            for limit, rows in zip(limits, self.reached(), strict=True):
                if np.isfinite(limit).all() and len(rows):
                    strains = log_strain(np.vstack([[limit], self.load[rows]]))
                    sizes = np.linalg.norm(strains, axis=1)
                    limit[...] = limit if sizes[0] > _FARTHEST * sizes.max() else np.nan
        return limits

    @property
    def warnings(self) -> list[str]:
        """The `named_failures`, except for buckling at which a model's range will end."""
        onsets, bounds_range = self.onsets(), np.isfinite(self.range_limits()[:, 0, 0])
        failed = [k for k, why in enumerate(self.failure) if why]
        buckled = {k for k in failed if k in onsets or self.failure[k] == UNSTABLE}
        lines = zip(failed, self.named_failures(), strict=True)
        return [line for k, line in lines if not (k in buckled and bounds_range[k])]

    def named_failures(self) -> list[str]:
        """Return the `failures`, each preceded by the name of the file."""
        return [f"{self.file.name}: {line}" for line in self.failures()]

    def _each(self, name: str, indices: Iterable[Any], dtype: Any = np.float64) -> Iterator[Floats]:
        with hdf5.read(self.file, "solved") as file:
            if file.attrs["identity"] != self.identity:
                raise OSError("it was replaced while in use")
            dataset = file[name]
            yield from (dataset[index].astype(dtype, copy=False) for index in indices)

    def _read(self, name: str, index: Any) -> Floats:
        (values,) = self._each(name, [index])
        return values

    def fluctuation(self, state: int) -> Floats:
        """Return ũ of a state, (n, 3)."""
        return self._read("fluctuation", state)

    def fluctuations(self, states: Iterable[int]) -> Iterator[Floats]:
        """Yield ũ of one state after another, opening the file only once."""
        return self._each("fluctuation", states)

    def fields(self, state: int) -> tuple[Floats, Floats]:
        """Return F and P of a state at the points, each (m, 3, 3).

        If a phase has history, the state's path is replayed up to that state.
        """
        if self.composite.has_history:
            rows = np.flatnonzero(self.path[: state % len(self.path) + 1] == self.path[state])
            return deque(self.replay(rows), maxlen=1)[0][:2]
        F = self.composite.deformation(self.load[state], self.fluctuation(state))
        return F, self.composite_at(state).evaluate("stress", F)

    def reached(self) -> list[Integers]:
        """Return, for each path, the rows of the states that were reached."""
        return [rows[self.converged[rows]] for rows in rows_of_paths(self.path)]

    def history(self, rows: Integers) -> History:
        """Return the loads and times of the first `rows` of a path, in a cell with history."""
        assert self.time is not None
        return History(self.load[rows], self.time[rows])

    def replay(self, rows: Integers) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield F, P and the internal variables at the points, for the first `rows` of a path."""
        composite = self.composite_at(rows[0]) if len(rows) else self.composite
        return replayed(composite, self.history(rows), self.fluctuations(rows))

    def path_keys(self) -> list[str]:
        """Return the fingerprint of each path, or an empty list if the file does not have them."""
        with hdf5.read(self.file, "solved") as file:
            return [key.decode() for key in file.get("key", ())]

    def solved_path(self, number: int) -> SolvedPath:
        """Return one of the paths, as the solver gave it."""
        rows, nodes = rows_of_paths(self.path)[number], self.composite.cell.layout.node_count
        dtype = field_type(self.composite)
        sensitive = self.sensitive[np.isin(self.sensitive, rows)].tolist()
        sensitivity = np.array([self.sensitivities(state) for state in sensitive], dtype)
        with hdf5.read(self.file, "solved") as file:
            onset = _restore_onset(file, f"onset/{number}")
        return SolvedPath(
            **{name: getattr(self, name)[rows] for name in ("load", *_PER_STATE)},
            fluctuation=np.array(list(self._each("fluctuation", rows, dtype))),
            sensitive=np.searchsorted(rows, sensitive),
            sensitivity=sensitivity.reshape(-1, 6, nodes, 3),
            limit=self.limit[number],
            failure=self.failure[number],
            onset=onset,
        )

    def onsets(self) -> dict[int, Onset]:
        """Return the onset of buckling of each path that buckles, by the path's number."""
        with hdf5.read(self.file, "solved") as file:
            groups = file.get("onset", {})
            return {int(k): hdf5.restore(Onset, groups[k]) for k in sorted(groups, key=int)}

    def limit_normals(self) -> Floats:
        """Return the `normal` of each path's onset, or NaN if it has none: (paths, 6)."""
        normals = np.full((self.paths, 6), np.nan)
        for number, onset in self.onsets().items():
            normals[number] = onset.normal
        return normals

    def local_limits(self) -> Booleans:
        """Return whether each path ended at an onset that `is_local`, (paths,)."""
        local = np.zeros(self.paths, dtype=bool)
        for number, onset in self.onsets().items() if any(self.failure) else ():
            local[number] = onset.is_local(self.composite.quadrature)
        return local

    def tangent_at_rest(self) -> Floats:
        """Return Ā at the identity, (3, 3, 3, 3)."""
        return self._read("rest/mean_tangent", ())

    def require_tangent(self) -> None:
        """Raise InputError if the file was solved without tangents."""
        if np.isnan(self.tangent_at_rest()).any():
            raise InputError(
                f"{self.file}: was solved with --no-tangent, and a model needs the tangents. "
                "Solve it again without that flag."
            )

    def cell_moduli(self) -> CellModuli:
        """Return the stiffness at the identity, and the porosity. Raises InputError."""
        self.require_tangent()
        porosity = 1 - float(self.composite.volume_fractions.sum())
        return CellModuli.of_tangent(self.tangent_at_rest(), porosity)

    def sensitivities(self, state: int | None) -> Floats:
        """Return ∂ũ/∂F̄ (6, n, 3) in the directions R·MANDEL.

        The `state` is one of `sensitive`, or None for the identity.
        """
        if state is None:
            return self._read("rest/sensitivity", ())
        return self._read("sensitivity/fluctuation", self.sensitive.tolist().index(state))


def read_solved(path: StrPath) -> Solved:
    """Open a solved file. Raises InputError.

    >>> solved = read_solved("snapshots.h5")
    >>> F, P = solved.fields(0)
    >>> np.allclose(solved.composite.mean(P), solved.mean_stress[0])
    True
    """
    with hdf5.read(path, "solved") as file:
        solver = json.loads(file.attrs["settings"])["solver"]
        given = {key: solver[key] for key in ("backend", "stability", "linear") if key in solver}
        given["composite"] = Composite.restore(file["cell"], path)
        given["sensitive"] = file["sensitivity/state"][()]
        given["failure"] = file["failure"].asstr()[()].tolist()
        return hdf5.restore(Solved, file, file=Path(path), **given)
