"""Other processes to run batches in: this machine's, or a Dask cluster's."""

import asyncio
import logging
import pickle
import signal
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from rdforest.arrays import Array
from rdforest.case.case import Source
from rdforest.errors import InputError, RdforestWarning, SimulationError, import_extra
from rdforest.studies.ensemble.job import Job, Outcome
from rdforest.studies.ensemble.parcel import Parcel, pack
from rdforest.studies.ensemble.worker import blank, work
from rdforest.version import __version__

_SECONDS_TO_CONNECT = 4


class Processes:
    """Loky's, since unlike Python's own they do not run the user's script again."""

    def __init__(self, job: Job, size: int) -> None:
        import loky

        self.size, self._packed = size, _pickled(job, job.source)
        # Ctrl-C is for this process to handle. Workers that it leaves behind end when idle.
        self._executor = loky.ProcessPoolExecutor(
            size, timeout=60, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )  # fmt: skip

    def submit(self, rows: Array) -> Any:
        try:
            return self._executor.submit(work, __version__, self._packed, rows)
        except RuntimeError as error:
            raise _died() from error

    def result(self, future: Any, rows: Array) -> Outcome:
        from loky import BrokenProcessPool

        try:
            outcome: Outcome = future.result()
        except BrokenProcessPool as error:
            raise _died() from error
        return outcome

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


def _pickled(job: Job, source: Source | Parcel) -> bytes:
    choices = source.choices if isinstance(source, Parcel) else job.choices
    return pickle.dumps((source, job.names, job.example, job.measure, choices))


def _died() -> SimulationError:
    return SimulationError("a worker process died", "If memory ran out, use fewer --threads.")


class Cluster:
    """`scheduler` is an address, or a Client, which is left open."""

    def __init__(self, job: Job, scheduler: Any) -> None:
        self._distributed, self._job = import_extra("distributed", "cluster"), job
        packed, self._own = _pickled(job, pack(job.source, job.choices)), isinstance(scheduler, str)
        self._client = self._connect(scheduler) if self._own else scheduler
        if not isinstance(self._client, self._distributed.Client):
            remedy = 'Give an address such as "tcp://127.0.0.1:8786", or a distributed.Client.'
            raise InputError(f"cannot be {scheduler!r:.60}", remedy, "scheduler")
        if not self._guarded(self._client.nthreads):
            warnings.warn("The cluster has no workers yet. Waiting.", RdforestWarning, stacklevel=2)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            # A task, not scattered data: the scheduler can make it again if its worker dies.
            self._packed = self._guarded(self._client.submit, bytes, packed, pure=False)

    @property
    def size(self) -> int:
        return max(sum(self._guarded(self._client.nthreads).values()), 1)

    def _connect(self, address: str) -> Any:
        try:
            if not address.strip():
                raise ValueError("it is empty")
            # In a thread, since a notebook has an event loop running in this one.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, self._greet(address)).result()
            return self._distributed.Client(
                address, timeout=_SECONDS_TO_CONNECT, set_as_default=False
            )
        except Exception as error:
            raise InputError(
                f"no Dask scheduler answers at {address!r}: {error}".rstrip(": "),
                "Give the address that `dask scheduler` printed, or leave it out to run here.",
                "scheduler",
            ) from None

    async def _greet(self, address: str) -> None:
        """A Client would wait for ever on a port where something else listens."""
        options = self._distributed.Security().get_connection_args("client")
        greeting = self._distributed.comm.connect(address, timeout=_SECONDS_TO_CONNECT, **options)
        (await asyncio.wait_for(greeting, _SECONDS_TO_CONNECT)).abort()

    def submit(self, rows: Array) -> Any:
        return self._guarded(self._client.submit, work, __version__, self._packed, rows, pure=False)

    def result(self, future: Any, rows: Array) -> Outcome:
        try:
            outcome: Outcome = self._guarded(future.result)
        except SimulationError as error:
            if not isinstance(error.__cause__, self._distributed.KilledWorker):
                raise
            outcome = blank(self._job, len(rows))
            outcome.failures = dict.fromkeys(range(len(rows)), "every worker that ran it died")
        return outcome

    def _guarded(self, call: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return call(*arguments, **options)
        except (Exception, CancelledError) as error:
            raise SimulationError(
                f"the cluster failed: {type(error).__name__}: {error!s:.300}",
                f"Check that the scheduler runs, and that it and its workers have rdforest "
                f"{__version__}.",
            ) from error

    def close(self) -> None:
        if self._own:
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
            with suppress(Exception):
                self._client.close(timeout=_SECONDS_TO_CONNECT)
