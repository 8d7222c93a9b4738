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
    packages+=,netbase # for /etc/hosts, since a unit test looks up localhost
else
    packages+=,lintian,adduser
fi
while read -r library; do
    [[ $library = libopen62541* ]] && needs_private_open62541 "$suite" && continue
    packages+=,$library:$arch
done < <(grep -o '^ [a-z0-9.-]*-dev' "$here/../${PACKAGING:-debian}/control")

# The name changes with the package list, so that a new dependency makes a new root.
root=$ROOTS/$suite-$arch-$(sha256sum <<<"$packages" | cut -c1-8)
make_root "$root" "$suite" --variant=apt --architectures="$architectures" --include="$packages"
echo "$root"
