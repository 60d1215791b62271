#!/usr/bin/env bash
# Runs the tests that need no QGIS on Python 3.9 with the oldest libraries that are served. Arguments go to pytest.
# PYTHON names that interpreter; by default it is pyenv's, or python3.9. The environment is kept in .venv/oldest.
set -euo pipefail
cd "$(dirname "$0")/.."
home=$PWD/.venv/oldest

find_python() {
    local candidate
    for candidate in "${PYTHON:-}" "$(pyenv root 2>/dev/null)"/versions/3.9*/bin/python python3.9; do
        if [[ $("$candidate" --version 2>/dev/null) == "Python 3.9."* ]]; then
            echo "$candidate"
            return
        fi
    done
    echo "Python 3.9 was not found. Install it, for example with 'pyenv install 3.9', or name it in PYTHON." >&2
    return 1
}

# GDAL's bindings must be built for the system's library. Its headers are only unpacked, so the system stays as it is.
build_gdal() {
    local headers=$home/gdal
    mkdir -p "$headers"
    (
        cd "$headers"
        apt-get download -qq libgdal-dev || { ((EUID == 0)) && apt-get update -qq && apt-get download -qq libgdal-dev; }
        dpkg-deb -x libgdal-dev_*.deb . && rm libgdal-dev_*.deb
    ) || {
        echo "GDAL's headers could not be fetched. Run 'sudo apt-get update', and try again." >&2
        return 1
    }
    ln -sf "$(/sbin/ldconfig -p | awk '/libgdal\.so\./ && !seen++ {print $NF}')" "$headers/libgdal.so"
    PATH=$headers/usr/bin:$PATH CFLAGS="-O0 -g0 -w -I$headers/usr/include/gdal" LDFLAGS="-L$headers" \
        "$home/bin/pip" install --quiet --no-build-isolation --no-cache-dir "GDAL==$("$headers/usr/bin/gdal-config" --version)"
}

wanted="$(gdalinfo --version) $PWD $(cksum <requirements-oldest.txt)"
if [[ $(cat "$home/ready" 2>/dev/null) != "$wanted" ]]; then
    python=$(find_python)
    "$python" -m venv --clear "$home"
    "$home/bin/pip" install --quiet --prefer-binary -r requirements-oldest.txt
    build_gdal
    echo "$wanted" >"$home/ready"
fi

# The project's own options for pytest name pytest-qgis, which is not here.
PYTHONPATH=$PWD/.venv/source exec "$home/bin/python" -m pytest -o addopts="--import-mode=importlib -rfE" -p support.oldest "$@"
