#!/bin/bash
# Usage: make-clean-root.sh SUITE
# Makes the smallest Debian that boots and has sudo, unless it is there, and prints its path.
# Tests work in copies of it, to find what the packages and the README forget to ask for.
set -euo pipefail
here=$(dirname "$(readlink -f "$0")")
# shellcheck source=deploy/roots/common.sh
. "$here/common.sh"

[ $# = 1 ] || die "usage: ${0##*/} SUITE"
root=$ROOTS/$1-clean
# As Debian's installer sets it up. Debian 12 has a current Firefox only there.
security="deb $(apt_mirror Debian-Security SECURITY_MIRROR) $1-security main"
make_root "$root" "$1" --variant=minbase --include=systemd-sysv,dbus,sudo \
    --customize-hook="echo '$security' >>\"\$1/etc/apt/sources.list\""
echo "$root"
