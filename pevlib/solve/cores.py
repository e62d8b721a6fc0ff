"""Running independent slots on all cores, and showing how far long work has come."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Answer = TypeVar("Answer")

QUIET_SECONDS = 1.0  # shorter work shows no bar
_progress = ContextVar("progress", default=False)
_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def showing_progress(on: bool) -> Any:
    return _setting(_progress, on)


def single_threaded() -> Any:
    """For callers that already keep every core busy."""
    return _setting(_threads, 1)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each step. Work nested in it shows no bar of its own."""
    done, finished = 0, threading.Event()

    def step() -> None:
        nonlocal done
        done += 1

    def show() -> None:
        """From a thread of its own, so that the clock runs on during one long solve."""
        if finished.wait(QUIET_SECONDS):
            return
        from tqdm.auto import tqdm

        uncounted = {"bar_format": "{desc}: {elapsed}"} if total is None else {}
        with tqdm(desc=label, total=total, initial=done, leave=False, **uncounted) as bar:
            while not finished.wait(0.25):
                bar.n = done
                bar.refresh()

    watcher = threading.Thread(target=show, daemon=True)
    if _progress.get():
        watcher.start()
    try:
        with showing_progress(False):
            yield step
    finally:
        finished.set()
        if watcher.ident is not None:
            watcher.join()


def on_all_cores(label: str, work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """`work` on each item, in order.

    The conic solvers release the GIL, so threads use every core. Unlike processes they need no fork and no
    pickling, and so work from a notebook on any system. BLAS is held to one thread meanwhile.
    """
    threads = min(_threads.get() or cores(), len(items))
    answers = []
    with progress_bar(label, len(items)) as step:
        if threads <= 1:
            for item in items:
                answers.append(work(item))
                step()
            return answers
        with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
            try:
                for answer in pool.map(work, items):
                    answers.append(answer)
                    step()
            finally:
                pool.shutdown(cancel_futures=True)
    return answers
