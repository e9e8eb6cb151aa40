import runpy
from pathlib import Path


def test_the_reduced_rod_follows_the_full_one_on_a_new_source():
    example = runpy.run_path(Path(__file__).parents[1] / "examples/heat.py", run_name="__main__")
    assert example["true"].max() > 1  # so the radiation matters
    assert example["error"] < 1e-3
