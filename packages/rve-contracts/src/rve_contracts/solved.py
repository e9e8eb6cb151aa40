"""The released home of `rve_contracts.files.solved`."""

from rve_contracts.files.solved import (
    Solved,
    SolvedPath,
    read_path,
    read_solved,
    write_path,
    write_solved,
)

__all__ = ["Solved", "SolvedPath", "read_path", "read_solved", "write_path", "write_solved"]
