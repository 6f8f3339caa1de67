"""Long runs: threads, forks, interrupts, memory and progress."""

import subprocess
import sys
import textwrap
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fermimps
from fermimps import gutzwiller, pfaffian, slater
from fermimps._runtime import memory, parallel, progress, threads
from states import half_filled, nested_singlets
from workloads import chain, chern_cylinder, p_ip_cylinder

pytestmark = pytest.mark.filterwarnings("ignore:truncation discards")
posix = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals and rlimits")
CYLINDER = half_filled(chern_cylinder(4, 6, twist=0.4))


@pytest.fixture(autouse=True)
def default_threads():
    yield
    fermimps.set_num_threads(None)


def entries(mps):
    return np.concatenate([mps.get_B(i, None).to_ndarray().ravel() for i in range(mps.L)])


def run_script(body):
    header = f"""
        import os, sys, time, warnings
        sys.path.insert(0, {str(Path(__file__).parents[1] / "benches")!r})
        from workloads import *
        from fermimps import slater
        warnings.simplefilter("ignore")
    """
    script = textwrap.dedent(header) + textwrap.dedent(body)
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_results_do_not_depend_on_the_thread_count():
    paired = pfaffian.correlation_matrix(p_ip_cylinder(4, 6))
    results = []
    for count in (1, 3):
        fermimps.set_num_threads(count)
        states = [
            slater.C_to_MPS(CYLINDER, {"chi_max": 300}),
            pfaffian.C_to_MPS(paired, {"chi_max": 600, "svd_min": 1e-9}, basis="C"),
            gutzwiller.partons_to_MPS(
                [CYLINDER] * 2, {"chi_max": 300}, gutzwiller.Projector.spin_half()
            ),
        ]
        results.append(np.concatenate([entries(mps) for mps in states]))
    assert np.array_equal(*results)


def test_a_failure_stops_the_helper_threads():
    fermimps.set_num_threads(2)
    both_started, stopped = threading.Barrier(2, timeout=60), threading.Event()

    def work(_):
        both_started.wait()
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        try:
            with progress.stage("endless", None) as report:
                while True:
                    report(0)
        finally:
            stopped.set()

    with pytest.raises(KeyboardInterrupt):
        parallel.parallel_map(work, [0, 1], [1e9, 1e9])
    assert stopped.wait(60)
    assert parallel.parallel_map(abs, [-1, -2], [1e9, 1e9]) == [1, 2]


def test_a_busy_pool_keeps_no_finished_work_alive():
    fermimps.set_num_threads(2)
    both_started, released = threading.Barrier(2, timeout=60), threading.Event()

    def work(_):
        both_started.wait()
        if threading.current_thread() is not threading.main_thread():
            return released.wait(60)
        result = weakref.ref(parallel.parallel_map(np.ones, [1, 2], [1e9, 1e9])[0])
        freed = result() is None
        released.set()
        return freed

    assert parallel.parallel_map(work, [0, 1], [1e9, 1e9]) == [True, True]


def test_default_thread_count(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5,2")
    monkeypatch.setenv("RAYON_NUM_THREADS", "7")
    assert threads.num_threads() == 7
    monkeypatch.setenv("RAYON_NUM_THREADS", "0")
    assert threads.num_threads() == 5
    fermimps.set_num_threads(3)
    assert threads.num_threads() == 3


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_is_serial_during_a_conversion():
    seen = set()

    def sectors(charge):
        seen.update(blas_threads())
        return True

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        slater.H_to_MPS(chain(2), {"sectors": sectors})
        assert seen <= {1} and blas_threads() == before


def test_concurrent_calls_agree_and_give_blas_its_threads_back():
    def convert(chi):
        return entries(slater.C_to_MPS(CYLINDER, {"chi_max": chi}))

    sizes, before = [40, 120, 80, 160] * 2, blas_threads()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(convert, sizes))
    assert blas_threads() == before
    assert all(np.array_equal(result, convert(chi)) for result, chi in zip(results, sizes))


@posix
def test_a_forked_worker_converts():
    assert run_script("""
        import multiprocessing
        def largest(chi):
            H, trunc_par = chern_cylinder(4, 8, twist=0.4), {"chi_max": chi}
            return max(slater.H_to_MPS(H, trunc_par, canonicalize=True).chi)
        print(largest(400))
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(*pool.map_async(largest, [100, 400]).get(100))
    """) == ["400", "100", "400"]


@posix
def test_ctrl_c_stops_the_kernel_and_leaves_the_library_usable():
    """The signal is sent from inside the kernel's own progress report, so no clock is needed."""
    assert run_script("""
        import signal
        from fermimps import _core
        fill, done = _core.fill_complex, []
        def interrupted(groups, scratch, threads, report):
            def send(count):
                done.append(count)
                os.kill(os.getpid(), signal.SIGINT)
            fill(groups, scratch, threads, send)
        _core.fill_complex = interrupted
        try:
            slater.H_to_MPS(chern_cylinder(10, 10, twist=0.4), {"chi_max": 3000})
        except KeyboardInterrupt:
            print("stopped", len(done) <= 2 and done[-1] < 100)
        print(max(slater.H_to_MPS(chain(8), {}).chi))
    """) == ["stopped", "True", "16"]


@posix
def test_an_address_space_limit_gives_memory_errors():
    assert run_script("""
        import psutil, resource
        H = chern_cylinder(10, 10, twist=0.4)
        slater.H_to_MPS(H, {"chi_max": 50})
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, -1))
        for trunc_par in ({"chi_max": 3000}, {"svd_min": 1e-12}):
            try:
                slater.H_to_MPS(H, trunc_par)
            except MemoryError as error:
                print("GB" in str(error) and "chi_max" in str(error))
    """) == ["True", "True"]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": 9e7,
                "job/memory.current": 7e7,
                "job/step/memory.max": "max",
                "job/memory.stat": "anon 1\ninactive_file 10000000",
            },
        ),
        (
            "5:cpu:/\n4:memory:/job",
            {"memory/job/memory.limit_in_bytes": 5e7, "memory/job/memory.usage_in_bytes": 2e7},
        ),
    ],
)
def test_cgroup_limits_are_respected(tmp_path, monkeypatch, membership, files):
    for name, content in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content if isinstance(content, str) else f"{content:.0f}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    with pytest.raises(MemoryError, match=r"the MPS needs 0\.\d+ GB, but only 0\.03 GB"):
        slater.H_to_MPS(chain(400), {"chi_max": 300, "svd_min": 1e-9})


def test_a_runaway_search_is_a_memory_error():
    with pytest.raises(MemoryError, match="GB.*chi_max"):
        slater.C_to_MPS(nested_singlets(60), {})


def test_progress_bar(capsys, monkeypatch):
    for forced, terminal, patience, shown in [
        (True, False, 1e9, True),
        (False, True, 0, False),
        (None, False, 0, False),
        (None, True, 1e9, False),
        (None, True, 0, True),
    ]:
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=terminal: answer)
        monkeypatch.setattr(progress, "_PATIENCE_SECONDS", patience)
        slater.H_to_MPS(chain(8), {}, progress=forced)
        output = capsys.readouterr()
        assert ("tensors" in output.err) == shown and not output.out
