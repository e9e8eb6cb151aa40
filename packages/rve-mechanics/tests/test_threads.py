"""Threads that work side by side must not each start those of the BLAS."""

import os
import subprocess
import sys

CODE = """
import numpy
from threadpoolctl import threadpool_info
from rve_mechanics.threads import side_by_side

def most():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

before = most()
with side_by_side() as threads:
    inside = threads.submit(most).result()
print(inside, most() == before)
"""


def test_each_thread_has_a_blas_of_one_thread_and_the_limit_ends_with_them():
    """In a process of its own, for a new thread takes its number from the environment."""
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", CODE], env=environment, text=True)
    assert printed.split() == ["1", "True"]
