"""Stopping a solve from outside: by an event, as a panel does, or by Ctrl-C."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_events: ContextVar[tuple[threading.Event, ...]] = ContextVar("events", default=())


class Cancelled(BaseException):
    """Like KeyboardInterrupt it is no Exception, so that no fallback takes it for a solver's failure."""


@contextmanager
def cancelled_by(event: threading.Event) -> Iterator[None]:
    """Once `event` is set, a solve in this block raises Cancelled at its solver's next iteration."""
    token = _events.set((*_events.get(), event))
    try:
        yield
    finally:
        _events.reset(token)


def is_cancelled() -> bool:
    return any(event.is_set() for event in _events.get())


def stop_if_cancelled() -> None:
    if is_cancelled():
        raise Cancelled
