"""The option that sends the work to a Dask cluster."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from trialsim import limits
from trialsim.errors import InputError

Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, as tcp://HOST:PORT.")]


@contextlib.contextmanager
def placement(jobs: int | None, address: str | None) -> Iterator[dict[str, Any]]:
    """The keywords that tell the API where to work."""
    if address is None:
        yield {"jobs": jobs}
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--cluster needs Dask. Install trialsim with its extra: pip install ".[cluster]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--cluster {address}: no scheduler answers ({error}). Check the address.") from None
    with client:
        if not (threads := sum(client.nthreads().values())):
            print(f"Waiting for a worker to join {address}.", file=sys.stderr)
            client.wait_for_workers(1)
        yield {"jobs": jobs or min(max(threads, 16), limits.WORKERS), "executor": client.get_executor(pure=False)}
