"""Where a study's jobs run: local processes, a Dask cluster, or any executor."""

import operator
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Future, as_completed
from contextlib import contextmanager
from functools import partial
from typing import Any

from femchemo._base.errors import InputError, log
from femchemo._base.extras import import_extra
from femchemo._base.machine.cores import usable_cores
from femchemo._base.machine.memory import fits_in_memory
from femchemo._models.model import Model
from femchemo._scenario.setup import Setup
from femchemo._studies.workers.processes import Job, LocalWorkers

Submit = Callable[[Job], "Future[Any]"]
_SECONDS_TO_CONNECT = 10
LIBRARIES_IN_NODES = 150_000  # each process holds its own


def check_choice(workers: Any, scheduler: Any, executor: Any) -> None:
    if sum(choice is not None for choice in (workers, scheduler, executor)) > 1:
        raise InputError("Give only one of workers, scheduler and executor.")
    if workers is not None and not (hasattr(workers, "__index__") and workers >= 1):
        raise InputError(f"workers = {workers!r}: give a whole number, 1 or more.")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor: give a concurrent.futures.Executor or a Dask Client.")


def affordable_workers(base: Setup, mesh_is_known: bool) -> int:
    count = usable_cores()
    if mesh_is_known and isinstance(base.model, Model):
        mesh, fields = base.mesh, len(base.model.fields)
        nodes = len(mesh.points) + LIBRARIES_IN_NODES
        while count > 1 and not fits_in_memory(count * nodes, mesh.dimension, fields):
            count -= 1
    return count


@contextmanager
def submitting(
    workers: int, scheduler: str | None, executor: Any, threaded: bool = False
) -> Iterator[Submit]:
    """Unless `threaded`, the loops of local workers keep to one thread, whatever a job asks."""
    if scheduler is not None:
        with _connect(scheduler) as client, submitting(workers, None, client) as submit:
            yield submit
    elif executor is not None:
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        yield partial(executor.submit, operator.call)
    else:
        with LocalWorkers(workers, threaded) as local:
            yield local.submit


def outcomes(submit: Submit, jobs: Mapping[str, Job]) -> Generator[tuple[str, Any], None, None]:
    """Each job's name and result as it ends, or a text that says why it has none.

    Closing the generator cancels the jobs that have not started.
    """
    futures = {}
    try:
        for name, job in jobs.items():
            try:
                futures[submit(job)] = name
            except RuntimeError as error:  # the executor is broken or shut down
                yield name, f"It could not be started: {error}"
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = f"Its worker was lost ({type(error).__name__}: {error})."
            yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", "dask", "A scheduler")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, which looks "
            "like tcp://HOST:8786."
        ) from None
    if not client.nthreads():
        log.warning(f"The scheduler at {address} has no workers yet; the runs wait for some.")
    return client
