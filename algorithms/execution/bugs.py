"""Faults in TerraRoof's own code. One bad building or tile never stops a run, and a bug never passes for bad data."""

from __future__ import annotations

import logging
import os
import threading
import traceback
from typing import Any, Callable

STRICT = "TERRAROOF_STRICT"  # with this environment variable set, as in the tests, a bug stops the run
INTERNAL_ERROR = "internal error"  # the status of a building that a bug kept from being modelled

_task = threading.local()


def report_bug(subject: str) -> None:
    """Call this within `except Exception`, after the errors that data can cause were caught by name.

    The traceback reaches the job's log, from whichever thread, process or machine the task runs on.
    """
    if os.environ.get(STRICT):
        raise
    report = f"{subject} met a bug in TerraRoof, and the rest goes on. Please report it:\n{traceback.format_exc()}"
    reports = getattr(_task, "reports", None)
    if reports is None:
        logging.getLogger("terraroof").error(report)
    else:
        reports.append(report)


def collecting_bugs(function: Callable[[Any], Any], task: Any) -> tuple[Any, list[str]]:
    """A task's result, and the bugs that it reported."""
    _task.reports = []
    try:
        return function(task), _task.reports
    finally:
        _task.reports = None
