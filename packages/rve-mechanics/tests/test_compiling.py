"""Damaged caches of compiled code are rebuilt."""

import sys

import numpy as np
import pytest

from rve_mechanics.compiling import generated_module

SOURCE = """
from rve_mechanics.compiling import compiler

@compiler(set(), "a test")
def scaled(x):
    return 1234.5 * x
"""
FACTOR = np.float64(1234.5).tobytes()
DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: np.random.default_rng(0).bytes(len(content)),
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the compiled function as a new process would, from a cache in `tmp_path`."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "numba"))

    names = []

    def fresh():
        if names:
            del sys.modules[names.pop()]
        module = generated_module(f"# {tmp_path!a}{SOURCE}")
        names.append(module.__name__)
        return module.scaled

    return fresh


def assert_rebuilt_after(damage, pattern, load, folder):
    assert load()(2.0) == 2469
    (file,) = folder.rglob(pattern)
    damaged = damage(file.read_bytes())
    assert damaged != file.read_bytes()
    file.write_bytes(damaged)
    assert load()(2.0) == 2469
    assert file.read_bytes() != damaged
    again = load()
    assert again(2.0) == 2469
    assert sum(again.stats.cache_hits.values()) == 1


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "*.py"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_of_numba_is_rebuilt(load, tmp_path, pattern, damage):
    assert_rebuilt_after(DAMAGE[damage], pattern, load, tmp_path)


@pytest.mark.parametrize(("pattern", "constant"), [("*.nbc", FACTOR), ("*.py", b"1234.5")])
def test_damage_that_would_only_change_the_answer_is_found(load, tmp_path, pattern, constant):
    def damage(content):
        return content.replace(constant, b"7" * len(constant))

    assert_rebuilt_after(damage, pattern, load, tmp_path)
