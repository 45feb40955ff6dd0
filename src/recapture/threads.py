"""Keeping linear algebra on one thread."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """A fit's matrices are so small that more threads only slow it. The rounding is then repeatable too."""
    with _thread_pools().limit(limits=1):
        yield


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
