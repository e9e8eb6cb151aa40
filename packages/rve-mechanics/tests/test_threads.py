"""The count of cores, and the pools of threads."""

import os
import subprocess
import sys
import threading

from rve_mechanics.threads import ThreadPool, cores, processors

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


def test_omp_num_threads_limits_the_threads_but_not_the_processors(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    available = cores()
    monkeypatch.setenv("OMP_NUM_THREADS", str(available + 1))
    assert (cores(), processors()) == (available + 1, available)


def test_a_pool_runs_its_parts_at_once_and_keeps_their_order():
    barrier = threading.Barrier(2, timeout=60)

    def meet(part):
        barrier.wait()
        return part

    assert ThreadPool(2).map(meet, "abcd") == list("abcd")
    assert ThreadPool(2).map(lambda _: threading.get_ident(), "a") == [threading.get_ident()]
