"""Gets futures that always end out of Dask's executor."""

import functools
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any


def submitter(executor: Executor) -> Callable[..., Any]:
    """The executor's `submit`, or for Dask that of its client, with the same options.

    The futures of Dask's executor stay pending for ever if fetching the result fails, as when it
    cannot be unpickled here. The client's own have the same methods, and raise that error.
    """
    dask = sys.modules.get("distributed.cfexecutor")
    fields = vars(executor) if dask and type(executor) is dask.ClientExecutor else {}
    if {"_client", "_kwargs"} <= fields.keys() and not fields.get("_shutdown"):
        return functools.partial(fields["_client"].submit, **fields["_kwargs"])
    return executor.submit
