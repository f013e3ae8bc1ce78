import os
import signal
import socket
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsae import parallel
from dcsae.errors import InputError
from dcsae.parallel import replicate


def make_task(shift=0.0):
    # A closure travels by value, so workers need not import this file.
    return lambda rng: {"pair": rng.normal(size=2) + shift, "file": rng.uniform()}


def expected(n, seed, shift=0.0):
    samples = [make_task(shift)(rng) for rng in np.random.default_rng(seed).spawn(n)]
    return {name: np.array([s[name] for s in samples]) for name in samples[0]}


class Counting:
    def __init__(self, interrupt_at=None, shift=0.0):
        self.calls, self.interrupt_at, self.task = 0, interrupt_at, make_task(shift)

    def __call__(self, rng):
        self.calls += 1
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        return self.task(rng)


@settings(max_examples=8)
@given(n=st.integers(1, 120), seed=st.integers(0, 2**63))
def test_sample_i_gets_the_ith_spawned_generator(n, seed):
    np.testing.assert_equal(replicate(make_task(), n, seed=seed, workers=1), expected(n, seed))


def test_two_workers_give_the_same_results_with_one_blas_thread_each():
    draw = make_task()

    def task(rng):
        from threadpoolctl import threadpool_info

        threads = max(pool["num_threads"] for pool in threadpool_info())
        return {**draw(rng), "pid": os.getpid(), "threads": threads}

    results = replicate(task, 20, seed=3, workers=2)
    assert set(results.pop("pid")) - {os.getpid()}
    assert set(results.pop("threads")) == {1}
    np.testing.assert_equal(results, expected(20, 3))


def test_one_worker_stays_in_this_process():
    task = Counting()
    replicate(task, 7, seed=0, workers=1)
    assert task.calls == 7


def test_an_interrupted_run_resumes_and_can_be_extended(tmp_path):
    options = {"seed": 5, "workers": 1, "checkpoint": tmp_path, "label": "cell a/b"}
    with pytest.raises(KeyboardInterrupt):
        replicate(Counting(interrupt_at=63), 100, **options)
    for n, calls in [(100, 1 + 39), (100, 1), (30, 1), (170, 1 + 70)]:
        task = Counting()
        np.testing.assert_equal(replicate(task, n, **options), expected(n, 5))
        assert task.calls == calls


@pytest.mark.parametrize(("seed", "label", "shift"), [(2, "a", 0), (1, "b", 0), (1, "a", 1)])
def test_another_run_never_reuses_a_checkpoint(tmp_path, seed, label, shift):
    replicate(make_task(), 10, seed=1, workers=1, checkpoint=tmp_path, label="a")
    task = Counting(shift=shift)
    results = replicate(task, 10, seed=seed, workers=1, checkpoint=tmp_path, label=label)
    assert task.calls == 10
    np.testing.assert_equal(results, expected(10, seed, shift))


def test_a_damaged_chunk_runs_again(tmp_path):
    replicate(make_task(), 10, seed=1, workers=1, checkpoint=tmp_path)
    chunks = sorted(tmp_path.glob("*/*.npz"))
    chunks[2].write_bytes(chunks[2].read_bytes()[:100])
    chunks[4].write_bytes(b"")
    task = Counting()
    results = replicate(task, 10, seed=1, workers=1, checkpoint=tmp_path)
    assert task.calls == 3
    np.testing.assert_equal(results, expected(10, 1))


def test_a_whole_number_first_does_not_truncate_later_samples():
    values = iter([0, 0.5, 0.25])
    results = replicate(lambda rng: {"a": next(values)}, 3, seed=0, workers=1)
    assert results["a"].tolist() == [0, 0.5, 0.25]


def test_changing_shapes_are_an_error():
    sizes = iter([3, 1])
    with pytest.raises(ValueError, match="another time"):
        replicate(lambda rng: {"a": np.zeros(next(sizes))}, 2, seed=0, workers=1)


def test_progress_goes_to_stderr(capsys):
    replicate(make_task(), 12, seed=0, workers=1, label="[cell]", progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "[cell]" in err and "12/12" in err


@pytest.mark.parametrize("bad", [{"n": 0}, {"n": 2.5}, {"seed": -1}, {"workers": 0}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError, match="whole number"):
        replicate(make_task(), **{"n": 3, "seed": 0, **bad})


@pytest.fixture
def silent_address():
    """A loopback port that this test holds and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


def test_missing_dask_says_what_to_install(monkeypatch, silent_address):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dcsae\[dask\]"):
        replicate(make_task(), 3, seed=0, scheduler=silent_address)


@pytest.mark.slow
def test_a_silent_scheduler_is_reported(monkeypatch, silent_address):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.5)
    with pytest.raises(InputError, match="No Dask scheduler answered"):
        replicate(make_task(), 3, seed=0, scheduler=silent_address)


def local_cluster(workers):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.mark.slow
def test_a_scheduler_without_workers_is_reported(monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 2.0)
    with local_cluster(0) as cluster, pytest.raises(InputError, match="has no workers"):
        replicate(make_task(), 3, seed=0, scheduler=cluster.scheduler_address)


@pytest.mark.slow
def test_dask_survives_a_worker_killed_mid_run(tmp_path):
    draw, driver, killed = make_task(), os.getpid(), tmp_path / "killed"

    def task(rng):
        # Workers stall inside a sample until one of them has been killed.
        (tmp_path / f"busy-{os.getpid()}").touch()
        deadline = time.monotonic() + 60
        while os.getpid() != driver and not killed.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return draw(rng)

    def kill_when_busy(pid):
        for _ in range(1200):
            if (tmp_path / f"busy-{pid}").exists():
                os.kill(pid, signal.SIGKILL)
                return killed.touch()
            time.sleep(0.05)

    with local_cluster(2) as cluster:
        killer = threading.Thread(target=kill_when_busy, args=(cluster.workers[0].pid,))
        killer.start()
        results = replicate(task, 60, seed=9, scheduler=cluster.scheduler_address)
        killer.join()
    assert killed.exists()
    np.testing.assert_equal(results, expected(60, 9))
