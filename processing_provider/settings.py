"""The provider's settings, shown in Settings > Options > Processing > Providers."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsSettings
from qgis.PyQt.QtGui import QIcon

from ..algorithms.errors import InputError
from ..algorithms.execution.settings import DEFAULT_MEMORY_MB, WHERE, Settings

_SETTINGS: dict[str, tuple[str, Any]] = {
    "TERRAROOF_WORKERS": ("Workers (0 is one for each core)", 0),
    "TERRAROOF_MEMORY_MB": ("Memory budget, in MB", DEFAULT_MEMORY_MB),
    "TERRAROOF_SCHEDULER": ("Dask scheduler's address (empty runs on this computer)", ""),
}


def _options_page() -> Any:
    """Processing's options, or None where its plugin is not loaded, as in a standalone script."""
    try:
        from processing.core import ProcessingConfig
    except ImportError:
        return None
    return ProcessingConfig


def register(group: str, icon: QIcon) -> None:
    """Add the settings to Processing's options, under a heading."""
    if page := _options_page():
        page.ProcessingConfig.settingIcons[group] = icon
        for key, (label, default) in _SETTINGS.items():
            setting = page.Setting(group, key, label, default)
            page.ProcessingConfig.addSetting(setting)
            setting.read()


def unregister() -> None:
    """Take the settings off Processing's options. Their values stay in the profile."""
    if page := _options_page():
        for key in _SETTINGS.keys() & page.ProcessingConfig.settings.keys():
            page.ProcessingConfig.removeSetting(key)


def _stored(key: str) -> Any:
    _, default = _SETTINGS[key]
    return QgsSettings().value(f"Processing/Configuration/{key}") or default


def current() -> Settings:
    """The settings as they stand in the user's profile."""
    workers = _stored("TERRAROOF_WORKERS")
    memory = _stored("TERRAROOF_MEMORY_MB")
    scheduler = _stored("TERRAROOF_SCHEDULER")
    try:
        return Settings(max(int(workers), 0), int(memory), str(scheduler).strip())
    except ValueError as error:
        raise InputError(
            f"The number of workers ({workers}) and the memory budget ({memory}) must be whole numbers. "
            f"Correct them in {WHERE}."
        ) from error
