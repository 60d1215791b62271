"""Builds the plugin's ZIP, and with --install also unpacks it into a QGIS profile. Needs only Python itself."""

from __future__ import annotations

import argparse
import configparser
import os
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHIPPED = ("__init__.py", "plugin.py", "metadata.txt", "LICENSE", "README.md")
FOLDERS = ("algorithms", "processing_provider", "ui", "icons", "docs")
SUFFIXES = (".py", ".svg", ".model3", ".md", ".png", ".jpg")


def build_zip(folder: Path) -> Path:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", "utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"terraroof-{metadata['general']['version']}.zip"
    found = (file for name in FOLDERS for file in sorted((ROOT / name).rglob("*")) if file.suffix in SUFFIXES)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in (*(ROOT / name for name in SHIPPED), *found):
            archive.write(file, "terraroof" / file.relative_to(ROOT))
    return path


def default_profile() -> Path:
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        return Path(custom, "profiles", "default")
    usual = Path.home() / ("Library/Application Support" if sys.platform == "darwin" else ".local/share")
    base = Path(os.environ.get("APPDATA") or os.environ.get("XDG_DATA_HOME") or usual, "QGIS")
    return base / ("QGIS4" if (base / "QGIS4").is_dir() else "QGIS3") / "profiles" / "default"


def install(archive: Path, profile: Path) -> Path:
    target = profile / "python" / "plugins" / "terraroof"
    if target.is_symlink() or (target / ".git").exists():
        sys.exit(f"{target} is a link or a git clone, and is left as it is. Remove it to install the ZIP's copy.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=profile) as folder, zipfile.ZipFile(archive) as packed:
        packed.extractall(folder)
        if target.exists():
            shutil.move(target, Path(folder, "old"))
        shutil.move(Path(folder, "terraroof"), target)
    return target


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--install", nargs="?", type=Path, const=default_profile(), metavar="PROFILE")
    chosen = parser.parse_args().install
    print(built := build_zip(ROOT / "dist"))
    if chosen:
        print(f"Installed in {install(built, chosen)}. Tick TerraRoof in Plugins > Manage and Install Plugins.")
