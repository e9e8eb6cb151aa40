"""A damaged cache of DOLFINx's compiled forms is rebuilt."""

import subprocess
import sys


def test_a_truncated_form_of_dolfinx_is_rebuilt(dolfinx, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    probe = "from rve_fem.assembly.fenicsx import obstacle; print(obstacle())"

    def obstacle():
        line = [sys.executable, "-c", probe]
        return subprocess.run(line, capture_output=True, text=True, check=True).stdout.strip()

    assert obstacle() == "None"
    (library,) = tmp_path.rglob("*.so")
    size = library.stat().st_size
    library.write_bytes(library.read_bytes()[: size // 2])
    assert obstacle() == "None"
    assert library.stat().st_size == size
