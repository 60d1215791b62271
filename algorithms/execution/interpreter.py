"""Finding the Python that QGIS embeds. On Windows and macOS, `sys.executable` is QGIS itself."""

from __future__ import annotations

import sys
from pathlib import Path


def interpreters() -> list[Path]:
    """Programs that may be this very Python, the likeliest first. A worker confirms its version when it starts."""
    major, minor = sys.version_info[:2]
    names = (
        ["python.exe", "python3.exe"] if sys.platform == "win32" else [f"python{major}.{minor}", "python3", "python"]
    )
    running = Path(sys.executable or "")
    prefixes = [Path(sys.prefix), Path(sys.base_prefix), running.parent]
    found = [folder / name for prefix in prefixes for folder in (prefix, prefix / "bin") for name in names]
    if running.name.lower().startswith("python"):
        found.insert(0, running)
    return [path for path in dict.fromkeys(found) if path.is_file()]
