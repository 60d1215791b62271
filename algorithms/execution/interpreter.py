"""Finding the Python that QGIS embeds. On Windows and macOS, `sys.executable` is QGIS itself."""

from __future__ import annotations

import subprocess  # nosec B404
import sys
from pathlib import Path

_TRIAL_SECONDS = 20  # a virus scanner can hold up a program's first start
_SAY_VERSION = "import sys; print(*sys.version_info[:2])"


def _program_names() -> list[str]:
    versioned = "python{}.{}".format(*sys.version_info)
    if sys.platform == "win32":
        return ["python.exe", "python3.exe"]
    if sys.platform == "darwin":  # in QGIS's bundle only the wrapper `python` starts, since it sets PYTHONHOME
        return ["python", "python3", versioned]
    return [versioned, "python3", "python"]


def interpreters() -> list[Path]:
    """Programs that may be this very Python, the likeliest first. A worker confirms its version when it starts."""
    running = Path(sys.executable or "")
    prefixes = [Path(sys.prefix), Path(sys.base_prefix), running.parent]
    folders = [folder for prefix in prefixes for folder in (prefix, prefix / "bin")]
    found = [folder / name for folder in folders for name in _program_names()]
    if running.name.lower().startswith("python"):
        found.insert(0, running)
    return [path for path in dict.fromkeys(found) if path.is_file()]


def _is_this_python(program: Path) -> bool:
    try:
        trial = subprocess.run(  # a fixed line of code, and no shell  # nosec B603
            [str(program), "-c", _SAY_VERSION],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TRIAL_SECONDS,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return trial.stdout.split()[-2:] == [str(part).encode() for part in sys.version_info[:2]]


def working_interpreter() -> Path | None:
    """The first of `interpreters` that really starts, and is this version of Python."""
    return next(filter(_is_this_python, interpreters()), None)
