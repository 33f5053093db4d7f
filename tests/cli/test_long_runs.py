"""Interruption, Dask and memory, with real processes. The cluster listens on loopback only."""

import json
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from nagmimo_sim.montecarlo import workers as workers_module
from tests.support import command, refusal, run, used_by, wait_until

RUN = ["ber", "--antennas", 64, "--users", 8, "--snr", "6,8", "--errors", "1e9", "--max-bits", "2e6", "--json"]


def finished_blocks(folder):
    checkpoint = folder / "run.checkpoint"
    return checkpoint.read_bytes().count(b"\n") - 1 if checkpoint.exists() else 0


def start(folder, *options):
    # A background job of a shell inherits an ignored SIGINT, which a user's terminal does not have.
    return subprocess.Popen(
        command(*RUN, "--out", folder / "run", *options),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return json.loads(run(*RUN, "--out", tmp_path_factory.mktemp("ber"), "--workers", 1).stdout)["points"]


def test_ctrl_c_and_a_kill_lose_nothing(tmp_path, undisturbed):
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        before, process = finished_blocks(tmp_path), start(tmp_path)
        wait_until(lambda before=before: finished_blocks(tmp_path) >= before + 3)
        process.send_signal(stop)
        output, errors = process.communicate()
        assert (output, process.returncode) == ("", -9 if stop == signal.SIGKILL else 128 + stop)
        assert "Traceback" not in errors
        assert stop == signal.SIGKILL or "The same command resumes" in errors
    assert "different run" in run(*RUN, "--out", tmp_path / "run", "--qam", 4).stderr
    assert json.loads(run(*RUN, "--out", tmp_path / "run", "--workers", 3).stdout)["points"] == undisturbed
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.csv", "run.json", "run.png"]


@pytest.fixture
def cluster(tmp_path):
    from distributed import LocalCluster

    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(**options, scheduler_kwargs={"dashboard": False}) as scheduler:
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--nthreads", "1"]
        worker += ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen([*worker, "--local-directory", tmp_path / "dask"]) for _ in range(2)]
        try:
            wait_until(lambda: len(scheduler.scheduler.workers) == 2)
            yield scheduler, workers
        finally:
            for process in workers:
                process.kill()
                process.wait()


@pytest.mark.slow
def test_dask_gives_the_same_counts_when_a_worker_dies(tmp_path, cluster, undisturbed):
    scheduler, workers = cluster
    process = start(tmp_path, "--scheduler", scheduler.scheduler_address)
    wait_until(
        lambda: finished_blocks(tmp_path) >= 4 and all(w.processing for w in list(scheduler.scheduler.workers.values()))
    )
    workers[0].kill()
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    assert len(scheduler.scheduler.workers) == 1
    assert json.loads(output)["points"] == undisturbed


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["scheduler", "workers"])
def test_a_lost_cluster_is_named_and_the_run_resumes(tmp_path, cluster, undisturbed, lost, monkeypatch):
    scheduler, workers = cluster
    address = scheduler.scheduler_address
    if lost == "scheduler":
        process = start(tmp_path, "--scheduler", address)
        wait_until(lambda: finished_blocks(tmp_path) >= 2)
        scheduler.close()
        errors, status = process.communicate()[1], process.returncode
        assert f"scheduler at {address} was lost" in errors and "Traceback" not in errors
    else:
        monkeypatch.setattr(workers_module, "WORKERLESS_SECONDS", 2)
        with ThreadPoolExecutor() as pool:
            running = pool.submit(run, *RUN, "--out", tmp_path / "run", "--scheduler", address)
            wait_until(lambda: finished_blocks(tmp_path) >= 2)
            for worker in workers:
                worker.kill()
        errors, status = running.result().stderr, running.result().exit_code
        assert (
            "no workers. Waiting 2 s" in errors
            and f"no workers for 2 s. Start some with `dask worker {address}`" in errors
        )
    assert status == 1 and "The same command resumes" in errors and finished_blocks(tmp_path) >= 2
    assert json.loads(run(*RUN, "--out", tmp_path / "run").stdout)["points"] == undisturbed


@pytest.mark.slow
def test_a_long_block_on_a_large_array_holds_its_channel_once(tmp_path):
    options = "--engine gram --antennas 1024 --users 64 --coherence 1024 --mix 4,16,0 --snr 5 --max-bits 2e5 --out"
    *_, (_, megabytes) = (used_by(command("ber", *options.split(), tmp_path)) for _ in ("compiling", "measuring"))
    assert megabytes < 500


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames(tmp_path):
    def peak_megabytes(bits):
        options = ["--preset", "fast", "--snr", 11, "--errors", "1e9", "--max-bits", bits, "--workers", 2]
        # A child's peak starts at its parent's size, so a small process stands between.
        meter = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True);"
        meter += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
        output = subprocess.check_output([sys.executable, "-c", meter, *command("ber", *options, "--out", tmp_path)])
        return int(output.split()[-1]) / (1 << (20 if sys.platform == "darwin" else 10))

    _compiling, few, many = peak_megabytes(1e4), peak_megabytes(3e6), peak_megabytes(3e7)
    print(f"\npeak memory: {few:.0f} MB, and {many:.0f} MB with ten times the frames")
    assert many < min(1.1 * few, 1500)


def test_a_wrong_scheduler_address_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(workers_module, "_CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert "No Dask scheduler answers" in refusal(*RUN, "--out", tmp_path, "--scheduler", address)
        assert "tcp://HOST:PORT" in refusal(*RUN, "--out", tmp_path, "--scheduler", f"{address}x")
