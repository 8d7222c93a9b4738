#!/bin/bash
# Usage: boot-root.sh ROOT
# Boots ROOT in a container that has no network but its own loopback, until SIGTERM.
set -euo pipefail
here=$(dirname "$(readlink -f "$0")")
# shellcheck source=deploy/roots/common.sh
. "$here/common.sh"

[ $# = 1 ] || die "usage: ${0##*/} ROOT"
need_root
need_command systemd-nspawn systemd-container
[ -n "${OWN_MOUNTS:-}" ] || OWN_MOUNTS=yes exec unshare --mount --propagation private "$0" "$@"

# The machine itself need not run systemd, and may use version 1 of cgroups, which Debian 13
# refuses. So the container gets a version 2 cgroup of its own, below the one that we are in.
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /sys/fs
mkdir /sys/fs/cgroup
mount -t cgroup2 cgroup2 /sys/fs/cgroup
cgroup=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)/modbus-ipe-test-$$
mkdir "$cgroup"
trap 'find "$cgroup" -depth -type d -delete' EXIT

(
    echo "$BASHPID" >"$cgroup/cgroup.procs"
    export SYSTEMD_NSPAWN_TMPFS_TMP=0 # /tmp is as the release has it
    exec systemd-nspawn --directory="$1" --boot --private-network --register=no --keep-unit \
        --machine=gateway --link-journal=no --resolv-conf=off --console=read-only
) &
trap 'kill $!; wait $!' TERM INT
wait $!
