"""The runs that are under way, so that unloading the plugin can end them before it takes their code away."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from qgis.core import QgsProcessingFeedback

STOP_SECONDS = 30  # a cancel takes a second or so; past this, QGIS must not stay frozen

_runs: dict[QgsProcessingFeedback, int] = {}  # with the thread that each runs on
_changed = threading.Condition()


@contextmanager
def registered(feedback: QgsProcessingFeedback) -> Iterator[None]:
    """Count a run as under way for the length of a block."""
    with _changed:
        _runs[feedback] = threading.get_ident()
    try:
        yield
    finally:
        with _changed:
            _runs.pop(feedback, None)
            _changed.notify_all()


def stop_all() -> None:
    """Cancel every run, and wait for those on other threads. One on this thread ends when we return to it."""
    with _changed:
        for feedback in list(_runs):
            feedback.cancel()
        _changed.wait_for(lambda: set(_runs.values()) <= {threading.get_ident()}, STOP_SECONDS)
