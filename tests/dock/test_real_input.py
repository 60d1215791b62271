import json
import subprocess
from pathlib import Path

import pytest

from support.shadows import HEIGHTS, yard
from terraroof.scripts.package import ROOT


def test_the_desktop_gives_the_dock_its_clicks_and_keys_on_a_small_screen(tmp_path):
    """QGIS has its own uses for the arrows and for Ctrl+Z, which a stand-in for the desktop does not."""
    profile = tmp_path / "profiles" / "default"
    (profile / "python" / "plugins").mkdir(parents=True)
    (profile / "python" / "plugins" / "terraroof").symlink_to(ROOT)
    (profile / "QGIS").mkdir()
    (profile / "QGIS" / "QGIS3.ini").write_text(
        "[PythonPlugins]\nterraroof=true\n[fonts]\ndownloadMissingFonts=false\n"
        "[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n"
    )
    given = {"image": str(yard().image), "roof": yard().roofs.features[0].geometry.centroid.coords[0]}
    (tmp_path / "given.json").write_text(json.dumps(given))
    environment = {"PATH": "/usr/bin:/bin", "LANG": "C.UTF-8", "TERRAROOF_STRICT": "1"}
    environment |= dict.fromkeys(("HOME", "QGIS_CUSTOM_CONFIG_PATH", "XDG_RUNTIME_DIR"), tmp_path)
    script = Path(__file__).with_name("with_real_input.py")
    command = [
        "xvfb-run",
        "-a",
        "-s",
        "-screen 0 1366x768x24",
        "qgis",
        "--nologo",
        "--noversioncheck",
        "--code",
        script,
    ]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (tmp_path / "seen.json").exists(), done.stdout + done.stderr
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert seen["errors"] == []
    assert (seen["in view"], seen["window"]) == ([True, True], [1366, 748])
    assert seen["clicked"] == [pytest.approx(HEIGHTS[0], abs=1), 0]
    assert seen["raised"][0] == pytest.approx(seen["clicked"][0] + 1)
    assert seen["dragged"][0] > seen["raised"][0] + 0.5
    assert seen["accepted"] == [0, 1]
    assert seen["undone"] == [seen["dragged"], seen["raised"], seen["clicked"]]
    assert seen["redone"] == [seen["raised"], seen["dragged"], seen["accepted"]]
    assert seen["results in"] == str(tmp_path)
