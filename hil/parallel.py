"""Run one function over many items: in this process, in local processes or on a Dask cluster."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from drivers.errors import BenchError, InputError

Item = TypeVar("Item")
Value = TypeVar("Value")

Progress = Callable[[int, int], None]
"""Called with the number of items done and the number in all."""

_CONNECT_TIMEOUT_S = 5.0
_TRIES_ALONE = 2


@dataclass(frozen=True)
class Workers:
    """Where work runs: in `jobs` local processes, or on the Dask cluster at `scheduler`."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs < 1:
            raise InputError(f"--jobs must be 1 or more, not {self.jobs}.")
        if self.jobs > 1 and self.scheduler is not None:
            raise InputError("Give --jobs or --scheduler, not both: a cluster has its own workers.")

    def map(
        self,
        function: Callable[[Item], Value],
        items: Iterable[Item],
        progress: Progress | None = None,
    ) -> list[Value]:
        """Return `function(item)` for each item, in order.

        The function and the items must pickle, and each item must carry its own seed: an item
        whose worker dies is run again elsewhere. An exception from the function stops the work
        and is raised here, so return the failures that should not stop the rest.
        """
        pending = dict(enumerate(items))
        total = len(pending)
        finished: Iterable[tuple[int, Value]]
        if self.scheduler is not None:
            finished = _on_cluster(function, pending, self.scheduler)
        elif self.jobs > 1 and total > 1:
            finished = _in_processes(function, pending, self.jobs)
        else:
            finished = ((index, function(item)) for index, item in pending.items())

        values: dict[int, Value] = {}
        for index, value in finished:
            values[index] = value
            if progress is not None:
                progress(len(values), total)
        return [values[index] for index in range(total)]


def _drain(
    executor: Executor, function: Callable[[Item], Value], pending: dict[int, Item]
) -> Iterator[tuple[int, Value]]:
    """Yield each result as it arrives, and strike its item from `pending`."""
    futures = {executor.submit(function, item): index for index, item in pending.items()}
    try:
        for future in as_completed(futures):
            value = future.result()
            del pending[futures[future]]
            yield futures[future], value
    finally:
        for future in futures:
            future.cancel()


def _in_processes(
    function: Callable[[Item], Value], pending: dict[int, Item], jobs: int
) -> Iterator[tuple[int, Value]]:
    while pending:
        with suppress(BrokenProcessPool), _pool(min(jobs, len(pending))) as pool:
            yield from _drain(pool, function, pending)
        if pending:
            # A death breaks the whole pool and does not say which item was to blame. Running
            # the oldest alone either makes progress or finds an item that always kills.
            index = min(pending)
            yield index, _run_alone(function, pending.pop(index))


def _run_alone(function: Callable[[Item], Value], item: Item) -> Value:
    for _ in range(_TRIES_ALONE):
        with suppress(BrokenProcessPool), _pool(1) as pool:
            return pool.submit(function, item).result()
    raise BenchError(
        f"Every worker process died on {item!s:.200}. Check the free memory, or use --jobs 1 to "
        "see why. A script that starts workers must do so under `if __name__ == '__main__':`."
    )


def _pool(jobs: int) -> ProcessPoolExecutor:
    # Spawn, since forking is unsafe beside threads and absent on Windows. Workers ignore Ctrl-C,
    # so that it is handled once, here, and not with a traceback from each.
    return ProcessPoolExecutor(
        jobs,
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )


def _on_cluster(
    function: Callable[[Item], Value], pending: dict[int, Item], address: str
) -> Iterator[tuple[int, Value]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None

    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise BenchError(
                f"The Dask cluster at '{address}' has no workers. "
                f"Start one with `dask worker {address}`."
            ) from None
        try:
            # The scheduler itself moves a dead worker's items to the others.
            yield from _drain(client.get_executor(pure=False), function, pending)
        except KilledWorker as error:
            raise BenchError(f"Workers at '{address}' keep dying on one item: {error}") from None
