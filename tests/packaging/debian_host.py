"""A clean Debian $SUITE, booted under its own systemd, with an ordinary user who has sudo."""

import contextlib
import ctypes
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from harness import ROOT, Process, manual, wait_for

HOME = "/home/user"
CLONE_NEWNET = 0x40000000
TIMEOUT = 1800  # seconds, for a command that may download and install

# How this machine reaches apt's, pip's, npm's and Maven's servers.
REGISTRY_VARIABLES = (
    *("http_proxy", "https_proxy", "no_proxy", "PIP_INDEX_URL", "PIP_DEFAULT_TIMEOUT"),
    *("npm_config_registry", "NODE_EXTRA_CA_CERTS", "MAVEN_OPTS"),
)
LOCAL_CERTIFICATES = "/usr/local/share/ca-certificates"


def manual_commands(heading: str) -> list[str]:
    """The lines of the shell blocks under a heading of docs/install.md."""
    section = manual.read("docs/install.md").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    blocks = [
        block.text for block in manual.blocks("docs/install.md", "sh") if block.text in section
    ]
    assert blocks, f"there are no commands under {heading}"
    return "".join(blocks).replace("\\\n", "").splitlines()


class DebianHost:
    """Its services see only their own loopback, so they can use their usual ports.

    Commands see the same, unless they are run `online`, on this machine's network.
    """

    def __init__(self, root: Path, init: int) -> None:
        self.root = root
        self._init = init
        self._outer_network = os.open("/proc/thread-self/ns/net", os.O_RDONLY)

    def close(self) -> None:
        os.close(self._outer_network)

    def path(self, inside: str) -> Path:
        return self.root / inside.lstrip("/")

    def command(self, line: str, online: bool = False) -> list[str]:
        """The words that run a shell's line as the user, in the user's home."""
        network = f"--net=/proc/{os.getpid()}/fd/{self._outer_network}" if online else "--net"
        registries = [f"{k}={v}" for k, v in os.environ.items() if k in REGISTRY_VARIABLES]
        return [
            *("nsenter", f"--target={self._init}", "--mount", "--pid", "--uts", "--ipc", network),
            *("setpriv", "--reuid=user", "--regid=user", "--init-groups"),
            *("env", "-i", f"--chdir={HOME}", f"HOME={HOME}", "USER=user", "LANG=C.UTF-8"),
            *("PATH=/usr/local/bin:/usr/bin:/bin", "DEBIAN_FRONTEND=noninteractive"),
            *(registries if online else []),
            *("bash", "-ec", line),
        ]

    def attempt(
        self, line: str, online: bool = False, typed: str = ""
    ) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            self.command(line, online),
            input=typed,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=TIMEOUT,
            check=False,
        )

    def run(self, line: str, online: bool = False, typed: str = "") -> str:
        result = self.attempt(line, online, typed)
        assert result.returncode == 0, f"{line}\n{result.stdout[-6000:]}"
        return result.stdout

    def follow(self, heading: str, edits: Mapping[str, str] | None = None, typed: str = "") -> None:
        """Runs a section of the manual. `edits` has what to put in each file that it edits."""
        for line in manual_commands(heading):
            if line.startswith("sudoedit "):
                self.path(f"{HOME}/edited").write_text((edits or {})[line.split()[1]])
                self.run(f"SUDO_EDITOR='cp {HOME}/edited' {line}")
            elif line != "make deb":  # see offer_packages
                self.run(line, online=bool(re.search("apt|setup-cse", line)), typed=typed)

    def offer_packages(self, folder: str) -> None:
        """Leaves them where `make deb` would, but for those that were cross-built."""
        architecture = self.run("mkdir -p build-dist && dpkg --print-architecture").strip()
        for package in Path(folder).glob(f"*_{architecture}.deb"):
            shutil.copy(package, self.path(f"{HOME}/build-dist"))

    def unit(self, name: str, key: str) -> str:
        return self.run(f"systemctl show --value --property={key} {name}").strip()

    def journal(self, name: str) -> str:
        return self.run(f"sudo journalctl --output=cat --unit={name}")

    @contextlib.contextmanager
    def on_its_loopback(self) -> Iterator[None]:
        """Moves the calling thread there, and with it the threads and processes that it starts."""

        def enter(namespace: int) -> None:
            if ctypes.CDLL(None, use_errno=True).setns(namespace, CLONE_NEWNET) != 0:
                raise OSError(ctypes.get_errno(), "setns failed")

        with open(f"/proc/{self._init}/ns/net") as inner:
            enter(inner.fileno())
        try:
            yield
        finally:
            enter(self._outer_network)


def prepare(root: Path) -> None:
    """Adds the user, and lets the root trust the certificates that this machine was told to."""
    clean = [f"{ROOT}/deploy/roots/make-clean-root.sh", os.environ["SUITE"]]
    subprocess.run(
        ["cp", "-a", subprocess.check_output(clean, text=True).strip(), root], check=True
    )
    subprocess.run(["chroot", root, "useradd", "--create-home", "user"], check=True)
    kept = " ".join([*REGISTRY_VARIABLES, "DEBIAN_FRONTEND"])
    (root / "etc/sudoers.d/user").write_text(
        f'user ALL=(ALL) NOPASSWD: ALL\nDefaults env_keep += "{kept}"\n'
    )
    (root / "etc/hostname").write_text("gateway\n")
    (root / "etc/hosts").write_text("127.0.0.1 localhost gateway\n")
    (root / "etc/apt/apt.conf.d/yes").write_text("APT::Get::Assume-Yes true;\n")
    certificates = Path(os.environ.get("CA_CERTIFICATES", LOCAL_CERTIFICATES))
    if certificates.is_dir():
        shutil.copytree(certificates, root / LOCAL_CERTIFICATES[1:], dirs_exist_ok=True)


def find_init(pid: int) -> int | None:
    with contextlib.suppress(OSError):
        if Path(f"/proc/{pid}/comm").read_text() == "systemd\n":
            return pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return next(filter(None, (find_init(int(child)) for child in children)), None)
    return None


@contextlib.contextmanager
def debian_host(logs: Path) -> Iterator[DebianHost]:
    """The root is deleted afterwards, unless $KEPT_ROOT names a folder to keep it in."""
    with contextlib.ExitStack() as stack:
        kept = os.environ.get("KEPT_ROOT")
        root = Path(
            kept or stack.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")), "root"
        )
        if not root.exists():
            root.parent.mkdir(parents=True, exist_ok=True)
            prepare(root)
        boot = [str(ROOT / "deploy/roots/boot-root.sh"), str(root)]
        container = stack.enter_context(Process("container", logs, boot)).start()
        init = container.wait_while_running(lambda: find_init(container.pid), "systemd", 120)
        host = stack.enter_context(contextlib.closing(DebianHost(root, init)))
        booted = ("running\n", "degraded\n")
        wait_for(lambda: host.attempt("systemctl is-system-running").stdout in booted, "boot", 120)
        try:
            yield host
        finally:
            (logs / "journal.log").write_text(host.attempt("sudo journalctl").stdout)
