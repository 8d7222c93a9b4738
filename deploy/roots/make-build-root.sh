#!/bin/bash
# Usage: make-build-root.sh SUITE ARCH
# Makes a Debian root that builds the package for ARCH, unless it is there, and prints its path.
# The compiler in it is native, so only the unit tests of a cross build are emulated.
set -euo pipefail
here=$(dirname "$(readlink -f "$0")")
# shellcheck source=deploy/roots/common.sh
. "$here/common.sh"

[ $# = 2 ] || die "usage: ${0##*/} SUITE ARCH"
suite=$1 arch=$2 native=$(dpkg --print-architecture)

architectures=$native packages=build-essential,debhelper,pkgconf
if [ "$arch" != "$native" ]; then
    architectures+=,$arch
    packages+=,crossbuild-essential-$arch,pkgconf:$arch,libc6-dev:$arch
else
    packages+=,lintian,adduser # the latter for installing the package, in make test-deb
fi
while read -r library; do
    packages+=,$library:$arch
done < <(grep -o '^ lib[a-z0-9.-]*-dev' "$here/../${PACKAGING:-debian}/control")

# The name changes with the package list, so that a new dependency makes a new root.
root=$ROOTS/$suite-$arch-$(sha256sum <<<"$packages" | cut -c1-8)
if [ ! -d "$root" ]; then
    need_root
    need_command mmdebstrap mmdebstrap
    mirror=$(apt_mirror Debian MIRROR)
    mkdir -p "$ROOTS"
    rm -rf --one-file-system "$root.partial"
    unshare --mount mmdebstrap --variant=apt --architectures="$architectures" \
        --include="$packages" --dpkgopt=force-unsafe-io \
        "$suite" "$root.partial" "deb $mirror $suite main" >&2
    mv "$root.partial" "$root"
fi
echo "$root"
