# shellcheck shell=bash
# Shared by the scripts that make Debian root file systems.

# Roots are slow to make, so they are kept between runs, and outside the source tree.
ROOTS=${ROOTS:-/var/tmp/modbus-ipe-roots}

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

need_root() {
    [ "$(id -u)" = 0 ] || die "this job uses chroot; run it as root"
}

# need_command COMMAND PACKAGE
need_command() {
    command -v "$1" >/dev/null || die "$1 is missing; run: apt-get install $2"
}

# need_emulation ARCH: the kernel must be able to run that architecture's programs.
need_emulation() {
    need_command arch-test arch-test
    arch-test "$1" >/dev/null || die "this machine cannot run $1 programs;" \
        "install qemu-user-static, and where systemd is not running also run:" \
        "mount -t binfmt_misc none /proc/sys/fs/binfmt_misc; /usr/lib/systemd/systemd-binfmt"
    # The Pi 3's. QEMU's default has pointer authentication, which is very slow to emulate.
    [ "$1" != arm64 ] || export QEMU_CPU=cortex-a53
}

# apt_mirror LABEL VARIABLE: prints that variable, or else where apt takes that archive from.
apt_mirror() {
    # shellcheck disable=SC2016 # $(REPO_URI) is apt's syntax
    local mirror=${!2:-$(apt-get indextargets --format '$(REPO_URI)' "Label: $1" | sed -n 1p)}
    [ -n "$mirror" ] || die "apt knows no $1 mirror; run apt-get update, or set $2"
    echo "${mirror%/}"
}

# make_root ROOT SUITE MMDEBSTRAP_OPTION...: unless it is there. A second caller waits for the first.
make_root() (
    folder=$1 suite=$2
    shift 2
    [ ! -d "$folder" ] || return 0
    need_root
    need_command mmdebstrap mmdebstrap
    mirror=$(apt_mirror Debian MIRROR)
    mkdir -p "$ROOTS"
    exec 9>"$folder.lock"
    flock 9
    [ ! -d "$folder" ] || return 0
    rm -rf --one-file-system "$folder.partial"
    unshare --mount mmdebstrap --dpkgopt=force-unsafe-io "$@" \
        "$suite" "$folder.partial" "deb $mirror $suite main" >&2
    mv "$folder.partial" "$folder"
)

# needs_private_open62541 SUITE: Debian 12 has no open62541 1.4, so the bridge carries Debian 13's.
needs_private_open62541() {
    [ "$1" = bookworm ]
}

in_root() {
    "${BASH_SOURCE[0]%/*}/in-root.sh" "$@"
}

# Everything that a build reads, as a tar stream. It works without git, as in an unpacked release.
source_tar() {
    tar --create --exclude=__pycache__ --exclude=node_modules --exclude='./build*' \
        --exclude='./.*' --exclude='./state' --directory "$1" .
}
