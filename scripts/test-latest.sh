#!/usr/bin/env bash
# Runs `make test` under Debian sid's QGIS, in a chroot of about 3 GB that is kept for the next time. Needs root.
# SUITE names another release, such as trixie.
set -euo pipefail
cd "$(dirname "$0")/.."
((EUID == 0)) || exec sudo --preserve-env "$0" "$@"
suite=${SUITE:-sid}
root=/var/tmp/terraroof-$suite

if [[ ! -x $root/usr/bin/make ]]; then
    command -v debootstrap >/dev/null || { apt-get update && apt-get install -y debootstrap; }
    [[ -x $root/usr/bin/apt-get && ! -d $root/debootstrap ]] || debootstrap --variant=minbase "$suite" "$root"
    chroot "$root" sh -c 'apt-get update && apt-get install -y --no-install-recommends make ca-certificates'
fi
for file in /etc/resolv.conf /etc/hosts /etc/ssl/certs/ca-certificates.crt; do  # to reach what this machine reaches
    cp --dereference --remove-destination "$file" "$root$file"
done

mkdir -p "$root/terraroof"
find "$root/terraroof" -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -rf {} +
git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -T - -c | tar -x -C "$root/terraroof"

# In a mount namespace of its own, so that nothing stays mounted.
unshare --mount sh -c 'mount -t proc proc "$0/proc" && mount --rbind /dev "$0/dev" &&
    exec chroot "$0" env PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 make -C /terraroof "$@"' "$root" "${@:-test}"
