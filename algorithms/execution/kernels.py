"""Choosing between a function's numpy version and its numba twin.

numba has crashed QGIS when imported into it, so only a worker ever calls `allow_numba`.
"""

from __future__ import annotations

import functools
import importlib
import os
from types import ModuleType
from typing import Any, Callable, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_allowed = False


def allow_numba() -> None:
    """Let this process use the numba twins, unless TERRAROOF_NO_NUMBA is set."""
    global _allowed
    _allowed = not os.environ.get("TERRAROOF_NO_NUMBA")


@functools.cache
def _numba_works() -> bool:
    try:
        importlib.import_module("numba")
    except Exception:  # absent, or built for another numpy
        return False
    return True


def kernel_kind(_: object = None) -> str:
    """Which kernels run here: "numba" or "numpy"."""
    return "numba" if _allowed and _numba_works() else "numpy"


def twins(function: Callable[..., Any]) -> ModuleType:
    """The module of numba twins for `package.module`: `package.compiled.module`."""
    package, _, module = function.__module__.rpartition(".")
    return importlib.import_module(f"{package}.compiled.{module}")


def tuned(function: Function) -> Function:
    """Mark a numpy function that has a numba twin of the same name, signature and result."""

    @functools.wraps(function)
    def choose(*arguments: Any) -> Any:
        chosen = getattr(twins(function), function.__name__) if kernel_kind() == "numba" else function
        return chosen(*arguments)

    return cast(Function, choose)
