"""The parallel search proves what the serial one does, whatever happens to its workers."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import psutil
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import pyomo_frac
from benchmarks.measurements.workers import estimate
from benchmarks.models.affine import linear
from pyomo_frac.clock import without_collection
from pyomo_frac.engines import scheduler
from pyomo_frac.engines.affine_sums import engine as affine_sums
from pyomo_frac.search.workers import dispatcher as parallel
from pyomo_frac.search.workers import executors, worker

EXPLORE = worker.explore


def solve(**options):
    return pyomo_frac.report(
        pyo.SolverFactory("fracopt").solve(linear("steep-max", 10, 15, 60, 1), **options)
    )


@pytest.fixture(scope="module")
def serial():
    return solve()


@pytest.fixture(autouse=True)
def many_short_tasks(monkeypatch):
    monkeypatch.setattr(scheduler, "_WORK_BEFORE_WORKERS", 200_000)
    monkeypatch.setattr(parallel, "_TASK_SECONDS", 0.0)
    monkeypatch.setattr(parallel, "_SHORT_TASK_SECONDS", 0.0)


def assert_agrees(report, serial, subtrees=5):
    assert report.status == "optimal"
    assert report.value == pytest.approx(serial.value, rel=2e-6)
    assert all(record["bound"] >= serial.value - 1e-9 for record in report.trace)
    assert sum("subtree" in record for record in report.trace) >= subtrees


class Scripted(Executor):
    """Runs each task at once, and fails on demand."""

    _max_workers = 2

    def __init__(self, fails=lambda number: False):
        self.tasks, self._fails = [], fails

    def submit(self, function, task):
        self.tasks.append(task)
        future = Future()
        if self._fails(len(self.tasks)):
            future.set_exception(ConnectionError("lost"))
        else:
            future.set_result(function(task))
        return future


def test_local_processes(serial):
    assert_agrees(solve(workers=2), serial)


UNGUARDED = """
import os, sys, threading
import pyomo.environ as pyo, pyomo_frac
from benchmarks.models.affine import linear
from pyomo_frac.engines import scheduler

def main():
    forks = []
    os.register_at_fork(after_in_parent=lambda: forks.append(len(os.listdir("/proc/self/task"))))
    if sys.argv[1] == "threads":
        threading.Thread(target=threading.Event().wait, daemon=True).start()
    scheduler._WORK_BEFORE_WORKERS = 200_000
    model, options = linear("steep-max", 10, 15, 60, 1), {"workers": 2, "lp_options": {"threads": 2}}
    report = pyomo_frac.report(pyo.SolverFactory("fracopt").solve(model, **options))
    print(report.status, any("subtree" in record for record in report.trace), forks)

main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems need a main guard")
@pytest.mark.parametrize(("kind", "threads_at_forks"), [("plain", [1, 1]), ("threads", [])])
def test_a_script_needs_no_guard_and_never_forks_beside_a_thread(kind, threads_at_forks, tmp_path):
    """Python warns of such a fork from 3.12 on."""
    (tmp_path / "script.py").write_text(UNGUARDED)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-W", "always:This process", tmp_path / "script.py", kind]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"optimal True {threads_at_forks}\n", "")


def test_spawned_processes_as_on_macos_and_windows(serial, monkeypatch):
    monkeypatch.setattr(executors, "sys", SimpleNamespace(platform="darwin"))
    assert executors._context().get_start_method() == "spawn"
    assert_agrees(solve(workers=2), serial)


def test_a_worker_holds_blas_to_one_thread(serial, monkeypatch):
    executor, seen = Scripted(), set()
    solve(executor=executor)
    monkeypatch.setattr(worker, "_prepare", lambda task: seen.update(blas_threads()))
    with threadpool_limits(3, "blas"):
        EXPLORE(executor.tasks[0])
        assert seen <= {1} and blas_threads() <= {3}


def blas_threads():
    """An earlier test may have loaded a BLAS that is built without threads, and ignores any setting."""
    libraries = [library for library in threadpool_info() if library.get("threading_layer") != "disabled"]
    return {library["num_threads"] for library in libraries if library["user_api"] == "blas"}


def test_the_general_tree_on_local_processes(serial, monkeypatch):
    monkeypatch.setattr(affine_sums, "_MOST_RATIOS", 0)
    assert_agrees(solve(workers=2), serial)


def test_threads(serial):
    with ThreadPoolExecutor(2) as executor:
        assert_agrees(solve(executor=executor), serial)


def test_the_problem_travels_once_per_worker(serial):
    executor = Scripted()
    assert_agrees(solve(executor=executor), serial)
    assert sum(task.setup is not None for task in executor.tasks) == 2


def test_a_worker_that_lacks_the_problem_asks_for_it(serial, monkeypatch):
    def forgetful(task):
        if len(executor.tasks) == 5:
            worker._setups.clear()
            monkeypatch.setattr(worker, "_local", threading.local())
        return EXPLORE(task)

    monkeypatch.setattr(parallel, "explore", forgetful)
    executor = Scripted()
    assert_agrees(solve(executor=executor), serial)
    assert sum(task.setup is not None for task in executor.tasks) > 2


def test_lost_subtrees_are_searched_again(serial):
    assert_agrees(solve(executor=Scripted(lambda number: number % 3 == 0)), serial)


def test_an_executor_that_always_fails_leaves_the_work_to_us(serial):
    with pytest.warns(UserWarning, match="without its workers"):
        assert_agrees(solve(executor=Scripted(lambda number: True)), serial, subtrees=0)


def test_a_small_model_never_touches_the_executor(monkeypatch):
    monkeypatch.undo()
    executor = Scripted()
    results = pyo.SolverFactory("fracopt").solve(linear("steep-max", 3, 5, 10, 0), executor=executor)
    assert pyo.check_optimal_termination(results)
    assert executor.tasks == []


def test_the_node_limit_covers_the_workers(serial):
    report = solve(executor=Scripted(), node_limit=12)
    assert (report.status, report.nodes) == ("node_limit", 12)
    assert report.value <= serial.bound and report.bound >= serial.value


def die_once(task):
    """Kill this process the first time that any worker gets here with a task that lacks the setup."""
    if task.setup is None:
        try:
            os.close(os.open(os.environ["FRACOPT_TEST_TOMBSTONE"], os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return EXPLORE(task)
        os._exit(1)
    return EXPLORE(task)


@pytest.fixture
def tombstone(tmp_path, monkeypatch):
    monkeypatch.setenv("FRACOPT_TEST_TOMBSTONE", str(tmp_path / "died"))
    monkeypatch.setattr(parallel, "explore", die_once)
    return tmp_path / "died"


def test_a_local_process_that_dies(serial, tombstone):
    assert_agrees(solve(workers=2), serial)
    assert tombstone.exists()


def test_a_dask_cluster_with_a_worker_that_dies(serial, tombstone):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert_agrees(solve(executor=client.get_executor(), workers=2), serial)
        assert tombstone.exists()
        assert_agrees(solve(executor=client), serial)


def test_a_dask_client_tells_how_many_tasks_it_runs(serial):
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=3, **options) as client:
        assert executors.capacity_of(client, 1) == 3
        assert_agrees(solve(executor=client), serial)


def test_windows_gets_at_most_61_local_workers(monkeypatch):
    assert executors.capacity_of(None, 61) == 61
    monkeypatch.setattr(sys, "platform", "win32")
    assert executors.capacity_of(None, 128) == 61
    assert executors.capacity_of(Scripted(), 128) == 128


class Garbage:
    """Stands for a solver's model, which only the process that made it can free."""

    def __init__(self, folder):
        self.cycle, self.folder = self, folder

    def __del__(self):
        (self.folder / str(os.getpid())).touch()


def test_a_worker_leaves_its_parents_garbage_alone(tmp_path):
    with without_collection():
        Garbage(tmp_path)
        with executors.local_pool(1) as pool:
            pool.submit(gc.collect).result()
            assert pool.submit(gc.isenabled).result()
    gc.collect()
    assert os.listdir(tmp_path) == [str(os.getpid())]


PARENT = """
import sys, threading, time, pyomo.environ as pyo, pyomo_frac
from benchmarks.models.affine import linear
from pyomo_frac.engines import scheduler

def wait_for_signal(progress):
    if "subtree" in progress.details:
        print("running", flush=True)
        time.sleep(100)

if sys.argv[1] == "threads":
    threading.Thread(target=threading.Event().wait, daemon=True).start()
scheduler._WORK_BEFORE_WORKERS = 200_000
pyo.SolverFactory("fracopt").solve(linear("steep-max", 10, 15, 60, 1), workers=2, callback=wait_for_signal)
"""


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("number", "kind"), [(signal.SIGTERM, "plain"), (signal.SIGKILL, "plain"), (signal.SIGKILL, "threads")]
)
def test_workers_end_with_their_parent(number, kind):
    command, root, workers = [sys.executable, "-c", PARENT, kind], Path(__file__).parents[2], []
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as parent:
        try:
            assert parent.stdout.readline() == "running\n"
            workers = psutil.Process(parent.pid).children()
            assert len(workers) >= 2
            parent.send_signal(number)
            deadline = time.monotonic() + 20
            while any(map(is_running, workers)) and time.monotonic() < deadline:
                time.sleep(0.05)
            assert not any(map(is_running, workers))
        finally:
            for process in [parent, *filter(is_running, workers)]:
                process.kill()


def test_the_estimate_for_more_workers_respects_the_order_of_subtrees():
    subtrees = [{"subtree": 0, "after": [], "seconds": 1.0, "time": 3.0}]
    subtrees += [{"subtree": number, "after": [0], "seconds": 2.0} for number in (1, 2, 3, 4)]
    assert [estimate(subtrees, workers) for workers in (1, 2, 128)] == [11.0, 7.0, 5.0]
