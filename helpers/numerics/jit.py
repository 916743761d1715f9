"""Compiling kernels with numba, and running them on several threads."""

import hashlib
import inspect
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_path

from helpers.paths import is_installed

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

_WORKER = "helpers-worker"


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL.

    numba refreshes its cache only when the function's own file changes, so it would keep running
    an old copy of a callee from another file. It names cache files by ``__qualname__``; putting
    a digest of every kernel within reach into that name closes the gap.
    """
    return _compile(function)


def inlined_kernel(function: Function) -> Function:
    """A `kernel` that is copied into its callers, so that their loops can be vectorised.

    It cannot make arrays, and in return does not count references to those that it is given.
    """
    return _compile(function, inline="always", _nrt=False)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that cannot make arrays, and in return slices them at no cost."""
    return _compile(function, forceinline=True, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """A `kernel` that may add in another order, as a vectorised sum must."""
    return _compile(function, fastmath={"contract", "reassoc"}, forceinline=True, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    usual: dict[str, Any] = {
        "cache": True,
        "nogil": True,
        "fastmath": {"contract"},
        "error_model": "numpy",
    }
    # numba picks a function's cache as it is decorated, so other people's code is not affected.
    config: Any = numba.config
    folder = config.CACHE_DIR
    if not folder and is_installed():
        config.CACHE_DIR = _users_cache()
        usual["cache"] = bool(config.CACHE_DIR)
    try:
        return cast(Function, numba.njit(**usual | options)(function))
    finally:
        config.CACHE_DIR = folder


@cache
def _users_cache() -> str:
    """Empty if it cannot be written, since numba would then fall back on the package's folder."""
    folder = user_cache_path("partd-book") / "numba"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return str(folder) if os.access(folder, os.W_OK) else ""


@cache
def _digest(package: Path) -> str:
    files = sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    sources = (file.read_bytes() for file in files)
    return hashlib.sha256(
        b"".join(s for s in sources if b"kernel\ndef " in s.replace(b"\r", b""))
    ).hexdigest()[:10]


def map_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply `function` to independent items, on as many threads as numba is set to use."""
    threads = numba.get_num_threads()
    # A worker that waited for other workers could leave none to do the work.
    if min(threads, len(items)) <= 1 or threading.current_thread().name.startswith(_WORKER):
        return [function(item) for item in items]
    return list(_pool(threads, os.getpid()).map(function, items))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, since starting threads takes longer than many tasks. A forked process needs its own."""
    return ThreadPoolExecutor(threads, _WORKER)
