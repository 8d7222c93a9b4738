#!/bin/bash
# Usage: build.sh OUTPUT_FOLDER VERSION [SUITE ARCH]
# Builds the package from a copy of the source, with its unit tests, and checks it with lintian.
# With SUITE and ARCH it does so in a build root of that Debian release, else on this machine.
# PACKAGING=debian-bridge, a folder of deploy/, builds the bridge's package instead.
set -euo pipefail
here=$(dirname "$(readlink -f "$0")")
# shellcheck source=deploy/roots/common.sh
. "$here/../roots/common.sh"

packaging=$here/../${PACKAGING:-debian}
name=$(sed -n 's/^Source: //p' "$packaging/control")

# The changelog is made here so that the version stands in the Makefile alone.
copy_source() {
    local folder=$1 version=$2 date
    date=${SOURCE_DATE_EPOCH:-$(git -C "$here" log -1 --format=%ct 2>/dev/null || date +%s)}
    mkdir "$folder"
    source_tar "$here/../.." | tar --extract --no-same-owner --directory "$folder"
    cp -r "$packaging" "$folder/debian"
    cp "$here/copyright" "$folder/debian/"
    printf '%s (%s) unstable; urgency=medium\n\n  * Release %s.\n\n -- %s  %s\n' \
        "$name" "$version" "$version" "$(sed -n 's/^Maintainer: //p' "$here/control")" \
        "$(date -uR -d "@$date")" >"$folder/debian/changelog"
}

[ $# = 2 ] || [ $# = 4 ] || die "usage: ${0##*/} OUTPUT_FOLDER VERSION [SUITE ARCH]"
output=$1 version=$2 native=$(dpkg --print-architecture)
suite=${3:-$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)} arch=${4:-$native}

if [ $# = 4 ]; then
    need_root
    [ "$arch" = "$native" ] || need_emulation "$arch"
    root=$("$here/../roots/make-build-root.sh" "$3" "$arch")
    # lintian reads any architecture's package, so the release's native root serves them all.
    lintian_root=$("$here/../roots/make-build-root.sh" "$3" "$native")
    run() { in_root "$root" "$@"; }
else
    need_command dh debhelper
    need_command lintian lintian
    root=
    run() { "$@"; }
fi

work=$(mktemp -d "$root/var/tmp/modbus-ipe.XXXXXX")
trap 'rm -rf "$work"' EXIT
copy_source "$work/modbus-ipe" "$version"
profiles=${DEB_BUILD_PROFILES:-}
if [ "$name" = ipe-bridge ] && needs_private_open62541 "$suite"; then
    "$here/../unpack-open62541" "$work/modbus-ipe/build-open62541" "$arch"
    profiles+=" pkg.ipe-bridge.private-open62541"
fi
run env --chdir="${work#"$root"}/modbus-ipe" --unset=OPEN62541_DIR WERROR="${WERROR:-}" \
    DEB_BUILD_PROFILES="$profiles" \
    DEB_BUILD_OPTIONS="crossbuildcanrunhostbinaries ${DEB_BUILD_OPTIONS:-}" \
    dpkg-buildpackage --build=binary --no-sign --host-arch="$arch"

package=${name}_${version}_$arch.deb
lint=(lintian --allow-root --fail-on "error,warning")
if [ -n "$root" ]; then
    cp "$work/$package" "$lintian_root/var/tmp/"
    in_root "$lintian_root" "${lint[@]}" "/var/tmp/$package"
else
    "${lint[@]}" "$work/$package"
fi

mkdir -p "$output"
cp "$work"/*.deb "$output/"
echo "built $output/$package"
