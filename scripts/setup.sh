#!/usr/bin/env bash
# Installs whatever is missing of the system's QGIS (Debian or Ubuntu) and of .venv. Quick when nothing is.
set -euo pipefail
cd "$(dirname "$0")/.."

missing=()
for package in qgis python3-qgis qgis-providers python3-gdal gdal-bin python3-shapely python3-scipy \
    python3-skimage python3-yaml python3-venv xvfb xauth xdotool fonts-dejavu-core git ca-certificates; do
    [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *" installed" ]] || missing+=("$package")
done
if ((${#missing[@]})); then
    as_root=(env)
    ((EUID == 0)) || as_root=(sudo env)
    "${as_root[@]}" apt-get update || echo "Some package lists could not be updated; trying with the rest."
    "${as_root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
fi

# A numpy or scipy from pip would break the system's GDAL bindings, so both are held to the system's versions.
read -ra held < <(/usr/bin/python3 -c 'import numpy, scipy; print(f"numpy=={numpy.__version__} scipy=={scipy.__version__}")')
wanted="$(/usr/bin/python3 --version) ${held[*]} $PWD $(cksum <requirements-dev.txt)"
if [[ $(cat .venv/ready 2>/dev/null) != "$wanted" ]]; then
    /usr/bin/python3 -m venv --system-site-packages .venv
    .venv/bin/python -m pip install --quiet "${held[@]}" -r requirements-dev.txt
    mkdir -p .venv/source
    ln -sfn ../.. .venv/source/terraroof
    echo "$wanted" >.venv/ready
fi
