"""Solved load paths and the file that holds them."""

import json
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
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

_FARTHEST = 0.9  # a state with this share of a path's largest strain counts as its farthest


@dataclass(frozen=True)
class SolvedPath:
    """The s states of one path, on n nodes. A state that was not reached holds NaN.

    Attributes:
        load: F̄, (s, 3, 3).
        mean_stress: P̄, (s, 3, 3).
        mean_tangent: Ā = ∂P̄/∂F̄, (s, 3, 3, 3, 3).
        energy: the mean strain energy, (s,).
        converged: whether each state was reached, (s,).
        iterations: those of Newton's method, (s,).
        fluctuation: ũ, (s, n, 3).
        sensitive: the k states at which the sensitivities are kept.
        sensitivity: ∂ũ/∂F̄ there, in the directions R·MANDEL, (k, 6, n, 3).
        limit: the farthest stable stretch (3, 3) of a path that ended early; else NaN.
        failure: why it ended early; else empty.
        onset: how it buckles, if that is why.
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
    with hdf5.create(path, "path", {}, inputs) as file:
        file.attrs["failure"] = solved.failure
        for field in fields(solved)[:-2]:
            hdf5.put(file, field.name, getattr(solved, field.name))
        if solved.onset:
            solved.onset.store(file.create_group("onset"))


def read_path(path: StrPath) -> SolvedPath:
    with hdf5.read(path, "path") as file:
        arrays = {name: file[name][()] for name in file if name != "onset"}
        onset = Onset.restore(file["onset"]) if "onset" in file else None
        return SolvedPath(**arrays, failure=file.attrs["failure"], onset=onset)


def replayed(
    composite: Composite, history: History, fluctuations: Iterable[Floats]
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """F, P and the internal variables at the points, state after state of a solved path.

    Each state is one step of the laws from the last, so ũ determines them, and files hold no more.
    """
    internal = composite.initial_state()
    for load, dt, u in zip(history.F, history.dt, fluctuations, strict=True):
        F = composite.deformation(load, u)
        P, _, internal = composite.step(F, internal, dt, tangent=False)
        yield F, P, internal


def _series(
    file: h5py.File, name: str, count: int, shape: tuple[int, ...], dtype: Any = np.float64
) -> h5py.Dataset:
    chunks = hdf5.chunks_of((1, *shape), dtype)
    return file.create_dataset(
        name, (count, *shape), dtype, maxshape=(None, *shape), chunks=chunks, fletcher32=True
    )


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
    """Write the paths of a table, one at a time.

    `rest` is the solved identity, and `keys` has the fingerprint of each path.
    """
    n, nodes, m = len(table.F), composite.cell.layout.node_count, len(composite.volume_fractions)
    with hdf5.create(output, "solved", settings, inputs) as file:
        composite.store(file.create_group("cell"))
        file.attrs["problem"] = composite.digest
        hdf5.put(file, "load", table.F)
        hdf5.put(file, "path", table.path)
        time = np.zeros(n) if table.time is None else table.time
        if composite.has_history:
            hdf5.put(file, "time", time)
        values = np.zeros((n, 0)) if table.values is None else table.values
        if composite.family:
            hdf5.put(file, "values", values)
        if len(rest.sensitivity):
            hdf5.put(file, "rest/sensitivity", rest.sensitivity[0])
        hdf5.put(file, "rest/mean_tangent", rest.mean_tangent[0])
        columns = {name: np.repeat(getattr(rest, name), n, axis=0) for name in _PER_STATE}
        fluctuation = _series(file, "fluctuation", n, (nodes, 3), field_type(composite))
        sensitivity = _series(file, "sensitivity/fluctuation", 0, (6, nodes, 3), fluctuation.dtype)
        if point_fields:
            F_field, P_field = (_series(file, name, n, (m, 3, 3)) for name in "FP")
            names = composite.internal_fields(composite.initial_state())
            named = {name: _series(file, f"internal/{name}", n, (m,)) for name in names}
        sensitive: list[int] = []
        failures, limits = list[str](), list[Floats]()
        for rows, path in zip(rows_of_paths(table.path), paths, strict=True):
            for name in _PER_STATE:
                columns[name][rows] = getattr(path, name)
            member = composite.at(values[rows[0]]) if point_fields else composite
            at_points = replayed(member, History(path.load, time[rows]), path.fluctuation)
            for row, u in zip(rows, path.fluctuation, strict=True):
                fluctuation[row] = u
                if point_fields:
                    F_field[row], P_field[row], internal = next(at_points)
                    for name, field in composite.internal_fields(internal).items():
                        named[name][row] = field if np.isfinite(u).all() else np.nan
            sensitivity.resize(len(sensitive) + len(path.sensitive), axis=0)
            sensitivity[len(sensitive) :] = path.sensitivity
            sensitive += rows[path.sensitive].tolist()
            if path.onset:
                path.onset.store(file.create_group(f"onset/{len(failures)}"))
            failures.append(path.failure)
            limits.append(path.limit)
        for name, column in columns.items():
            hdf5.put(file, name, column)
        hdf5.put(file, "sensitivity/state", np.array(sensitive, dtype=np.int64))
        hdf5.put(file, "limit", np.reshape(limits, (-1, 3, 3)))
        file["failure"] = np.array(failures, dtype=h5py.string_dtype())
        hdf5.put(file, "key", np.array(keys, dtype="S64"))


@dataclass(frozen=True, eq=False)
class Solved:
    """A solved file: the small arrays at hand, and the fields read on demand.

    The arrays are those of `SolvedPath`, in the order of the load table. `path` (s,) numbers each
    state's path, and `limit` and `failure` have an entry for each path. A file that is `kept`
    stays beside its basis file, which then refers to it, and holds no copy of its fields.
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
    """(s,), if a phase has history."""
    linear: str = ""
    """The linear solver that was used."""
    values: Floats | None = None
    """(s, parameters), the constants of each state, if the composite has a family."""

    def composite_at(self, state: int) -> Composite:
        """The cell with the materials that a state was solved for."""
        return self.composite if self.values is None else self.composite.at(self.values[state])

    def of_member(self, number: int) -> "Solved":
        """As if only that path had been reached, and its materials were the cell's."""
        own = self.path == number
        composite = self.composite_at(int(own.argmax()))
        return replace(self, composite=composite, converged=self.converged & own, values=None)

    def path_values(self) -> Floats:
        """The constants of each path, (paths, parameters)."""
        first = [rows[0] for rows in rows_of_paths(self.path)]
        return np.zeros((len(first), 0)) if self.values is None else self.values[first]

    @property
    def paths(self) -> int:
        return len(self.limit)

    def failures(self) -> list[str]:
        """A sentence for each path that ended early."""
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
        """The `limit` of each path that ends a model's range, (paths, 3, 3); else NaN.

        Where a phase yields, monotonic loading decides. A path that fails after it has turned back
        may be at a small strain, which says nothing of a first load to that strain.
        """
        limits = self.limit.copy()
        if any(law.flow_modulus for law in self.composite.materials.values()):
            for limit, rows in zip(limits, self.reached(), strict=True):
                if np.isfinite(limit).all() and len(rows):
                    sizes = np.linalg.norm(
                        log_strain(np.vstack([[limit], self.load[rows]])), axis=1
                    )
                    limit[...] = limit if sizes[0] > _FARTHEST * sizes.max() else np.nan
        return limits

    @property
    def warnings(self) -> list[str]:
        """The `named_failures`, but for buckling at which a model's range ends."""
        ended, onsets = [(k, why) for k, why in enumerate(self.failure) if why], self.onsets()
        cuts = np.isfinite(self.range_limits()[:, 0, 0])
        return [
            line
            for (k, why), line in zip(ended, self.named_failures(), strict=True)
            if not (cuts[k] and (k in onsets or why == UNSTABLE))
        ]

    def named_failures(self) -> list[str]:
        """The `failures`, each with the name of the file."""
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
        """ũ, (n, 3)."""
        return self._read("fluctuation", state)

    def fluctuations(self, states: Iterable[int]) -> Iterator[Floats]:
        """ũ of one state after another, on one opening of the file."""
        return self._each("fluctuation", states)

    def fields(self, state: int) -> tuple[Floats, Floats]:
        """F and P at the points, each (m, 3, 3). With history its path is replayed up to there."""
        if self.composite.has_history:
            rows = np.flatnonzero(self.path[: state % len(self.path) + 1] == self.path[state])
            return deque(self.replay(rows), maxlen=1)[0][:2]
        F = self.composite.deformation(self.load[state], self.fluctuation(state))
        return F, self.composite_at(state).evaluate("stress", F)

    def reached(self) -> list[Integers]:
        """The rows of each path that were reached."""
        return [rows[self.converged[rows]] for rows in rows_of_paths(self.path)]

    def history(self, rows: Integers) -> History:
        """The first `rows` of a path, of a cell with history."""
        assert self.time is not None
        return History(self.load[rows], self.time[rows])

    def replay(self, rows: Integers) -> Iterator[tuple[Floats, Floats, Floats]]:
        """F, P and the internal variables at the points, for the first `rows` of a path."""
        composite = self.composite_at(rows[0]) if len(rows) else self.composite
        return replayed(composite, self.history(rows), self.fluctuations(rows))

    def path_keys(self) -> list[str]:
        """The fingerprint of each path; none in a file that does not record them."""
        with hdf5.read(self.file, "solved") as file:
            return [key.decode() for key in file.get("key", ())]

    def solved_path(self, number: int) -> SolvedPath:
        """One of the paths, as the solver gave it."""
        rows, nodes = rows_of_paths(self.path)[number], self.composite.cell.layout.node_count
        dtype = field_type(self.composite)
        sensitive = self.sensitive[np.isin(self.sensitive, rows)].tolist()
        return SolvedPath(
            **{name: getattr(self, name)[rows] for name in ("load", *_PER_STATE)},
            fluctuation=np.array(list(self._each("fluctuation", rows, dtype))),
            sensitive=np.searchsorted(rows, sensitive),
            sensitivity=np.array([*map(self.sensitivities, sensitive)], dtype).reshape(
                -1, 6, nodes, 3
            ),
            limit=self.limit[number],
            failure=self.failure[number],
            onset=self._onset(number),
        )

    def _onset(self, number: int) -> Onset | None:
        with hdf5.read(self.file, "solved") as file:
            return Onset.restore(file[name]) if (name := f"onset/{number}") in file else None

    def onsets(self) -> dict[int, Onset]:
        """How the paths that buckle do so, by their numbers."""
        with hdf5.read(self.file, "solved") as file:
            groups = file.get("onset", {})
            return {int(k): Onset.restore(groups[k]) for k in sorted(groups, key=int)}

    def limit_normals(self) -> Floats:
        """The `normal` (paths, 6) of each path's onset, or NaN."""
        normals = np.full((self.paths, 6), np.nan)
        for number, onset in self.onsets().items():
            normals[number] = onset.normal
        return normals

    def local_limits(self) -> Booleans:
        """Whether each path ended at an onset that `is_local`, (paths,)."""
        local = np.zeros(self.paths, dtype=bool)
        for number, onset in self.onsets().items() if any(self.failure) else ():
            local[number] = onset.is_local(self.composite.quadrature)
        return local

    def tangent_at_rest(self) -> Floats:
        """Ā at the identity, (3, 3, 3, 3)."""
        return self._read("rest/mean_tangent", ())

    def require_tangent(self) -> None:
        """Raise InputError if it was solved without."""
        if np.isnan(self.tangent_at_rest()).any():
            raise InputError(
                f"{self.file}: was solved with --no-tangent, and a model needs the tangents. "
                "Solve it again without that flag."
            )

    def cell_moduli(self) -> CellModuli:
        """The stiffness at the identity, and the porosity. Raises InputError."""
        self.require_tangent()
        porosity = 1 - float(self.composite.volume_fractions.sum())
        return CellModuli.of_tangent(self.tangent_at_rest(), porosity)

    def sensitivities(self, state: int | None) -> Floats:
        """∂ũ/∂F̄ (6, n, 3) in the directions R·MANDEL, at one of `sensitive` or the identity."""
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
        return Solved(
            Path(path),
            file.attrs["identity"],
            solver["backend"],
            Composite.restore(file["cell"], path),
            **{name: file[name][()] for name in ("load", "path", "limit", *_PER_STATE)},
            sensitive=file["sensitivity/state"][()],
            failure=file["failure"].asstr()[()].tolist(),
            stability=solver.get("stability", "cell"),
            linear=solver.get("linear", ""),
            time=file["time"][()] if "time" in file else None,
            values=file["values"][()] if "values" in file else None,
        )
