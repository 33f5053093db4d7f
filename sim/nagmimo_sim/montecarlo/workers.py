"""Where blocks run: on this machine's cores, or on a Dask cluster."""

import logging
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from nagmimo import InputError
from nagmimo.arguments import default_threads, whole_number
from nagmimo.errors import CheckError

MAX_LOCAL_WORKERS = 1024
_CONNECT_SECONDS, _POLL_SECONDS = 10, 1
#: How long a cluster may be without a worker.
WORKERLESS_SECONDS = 60


@dataclass(frozen=True)
class Pool:
    executor: Executor
    #: How many blocks to keep under way. A cluster's size can change during a run.
    window: Callable[[], int]

    def first_done(self, running: Collection[Future]) -> set[Future]:
        """Waits for a block. Meanwhile it keeps asking for the window, which is how a cluster reports its loss."""
        while not (done := wait(running, _POLL_SECONDS, FIRST_COMPLETED).done):
            self.window()
        return done


class ClusterError(CheckError):
    """The scheduler or all its workers were lost. The blocks that were finished are still good."""


@contextmanager
def open_pool(workers: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    if scheduler is not None:
        with _dask_pool(scheduler) as pool:
            yield pool
        return
    count = default_threads() if workers is None else whole_number("workers", workers, lowest=1)
    if count > MAX_LOCAL_WORKERS:
        raise InputError(f"workers = {count}: give at most {MAX_LOCAL_WORKERS}.")
    # Threads suffice, since the kernels and NumPy release the interpreter's lock. BLAS must not add its own.
    with threadpool_limits(1, "blas"):
        executor = ThreadPoolExecutor(count)
        try:
            yield Pool(executor, lambda: count + 1)
        finally:
            executor.shutdown(cancel_futures=True)


@contextmanager
def _dask_pool(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError, get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask. In nagmimo's source folder run `pip install '.[dask]'`.") from None
    try:
        get_address_host_port(address)
    except ValueError:
        raise InputError(f"'{address}' is not a scheduler's address. Write it as tcp://HOST:PORT.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None
    # Dask logs a traceback for each block that a lost scheduler had.
    with _silenced("distributed.client", "distributed.batched", "distributed.core"), client:
        try:
            yield Pool(client.get_executor(pure=False), _Cluster(client, address).window)
        except KilledWorker:
            raise ClusterError(
                "Several Dask workers died on one block, as when they run out of memory. See their logs."
            ) from None
        except Exception as error:
            if isinstance(error, CommClosedError | CancelledError) or client.status != "running":
                raise _scheduler_lost(address) from None
            raise


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def window(self) -> int:
        deadline = time.monotonic() + WORKERLESS_SECONDS
        remedy = f"Start some with `dask worker {self._address}`."
        if not (threads := self._threads()):
            warnings.warn(f"The Dask scheduler has no workers. Waiting {WORKERLESS_SECONDS} s. {remedy}", stacklevel=1)
        while not threads:
            if time.monotonic() > deadline:
                raise ClusterError(f"The Dask scheduler has had no workers for {WORKERLESS_SECONDS} s. {remedy}")
            time.sleep(_POLL_SECONDS)
            threads = self._threads()
        return 2 * threads + 1

    def _threads(self) -> int:
        """A scheduler whose machine has gone closes no connection, so the question has a time limit."""
        client = self._client
        try:
            return sum(client.sync(client.scheduler.ncores, callback_timeout=3 * _CONNECT_SECONDS).values())
        except (OSError, AttributeError, CancelledError):
            raise _scheduler_lost(self._address) from None


def _scheduler_lost(address: str) -> ClusterError:
    return ClusterError(f"The Dask scheduler at {address} was lost. Start it and its workers again.")


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    earlier = {logger: logger.disabled for logger in map(logging.getLogger, names)}
    for logger in earlier:
        logger.disabled = True
    try:
        yield
    finally:
        for logger, was_disabled in earlier.items():
            logger.disabled = was_disabled
