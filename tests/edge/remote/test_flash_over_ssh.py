"""Against a real sshd on loopback, with its own host key, client key and configuration."""

import contextlib
import getpass
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from support.common import eventually, ffc, refused
from support.lines import free_port
from support.models import saved, scaled


@pytest.fixture
def ssh(tool, stack, tmp_path, bundle, key):
    """The flags that reach the server, whose alias is `substation`."""
    for name in ("host", "client", "impostor"):
        subprocess.run([tool("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", name], check=True)
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    port = free_port()
    Path("sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nAuthorizedKeysFile {tmp_path}/client.pub\n"
        "StrictModes no\nPasswordAuthentication no\nUsePAM yes\nPidFile none\n"
    )
    Path("known_hosts").write_text(f"[127.0.0.1]:{port} {Path('host.pub').read_text()}")
    Path("ssh_config").write_text(
        f"Host substation\nHostName 127.0.0.1\nPort {port}\nIdentityFile {tmp_path}/client\nIdentitiesOnly yes\n"
        f"UserKnownHostsFile {tmp_path}/known_hosts\nStrictHostKeyChecking yes\nBatchMode yes\n"
    )
    server = stack.enter_context(subprocess.Popen([tool("sshd"), "-D", "-f", tmp_path / "sshd_config"]))
    stack.callback(server.terminate)

    def listening():
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    eventually(listening)
    saved(bundle, tmp_path / "a.ffc", key)
    saved(scaled(bundle, 0.9), tmp_path / "b.ffc", key)
    return ["--ssh-config", "ssh_config", "--remote-ffc", Path(sys.executable).with_name("ffc")]


def test_flash_status_and_rollback_with_a_path_that_a_shell_would_run(ssh, tmp_path, bundle):
    folder = tmp_path / f"my device; $(touch {tmp_path.name}) 'x'"
    to = ["--to", f"ssh://{getpass.getuser()}@substation{folder}", *ssh]
    ffc("flash", "a.ffc", *to, "--trust", "key.pub")
    ffc("flash", "b.ffc", *to)
    assert ffc("rollback", *to, "--json").json["model_id"] == bundle.model_id
    state = ffc("status", *to, "--json").json
    assert state == ffc("status", "--to", folder, "--json").json and state["audit"][0]["inference_s"] > 0
    (folder / "site.toml").write_text("flashing.max_inference_s = 1e-9")
    assert "one inference takes" in refused("flash", "b.ffc", *to)
    assert ffc("status", *to, "--json").json == state


def test_a_wrong_host_key_or_a_missing_ffc_flashes_nothing(ssh, tmp_path):
    flash = ["flash", "a.ffc", "--to", f"ssh://substation{tmp_path}/device", "--trust", "key.pub", *ssh]
    assert "ffc is not installed there" in refused(*flash, "--remote-ffc", "/nowhere/ffc")
    hosts = Path("known_hosts")
    hosts.write_text(hosts.read_text().split()[0] + " " + Path("impostor.pub").read_text())
    assert "Host key verification failed" in refused(*flash)
    assert not Path("device").exists()


@pytest.mark.parametrize(
    "target", ["ssh://-oProxyCommand=x/a", "ssh://substation", "pi@substation:/var/lib/ffc", "ftp://substation/a"]
)
def test_a_target_that_is_neither_folder_nor_ssh_url_is_refused(target):
    assert "a target is a folder or ssh://" in refused("status", "--to", target)


def test_a_fleet_stops_at_the_first_failure(ssh, tmp_path):
    Path("two").mkdir()
    Path("two/site.toml").write_text("nominal_hz = 60")
    names = ("one", "two", "three")
    Path("fleet.toml").write_text(
        "".join(f'[[device]]\nname = "{name}"\nto = "ssh://substation{tmp_path}/{name}"\n' for name in names)
    )
    rows = ffc("flash", "a.ffc", "--inventory", "fleet.toml", "--trust", "key.pub", *ssh, "--json", code=1).json[
        "devices"
    ]
    assert [(row["canary"], row["result"]) for row in rows] == [
        (True, "flashed"),
        (False, "failed"),
        (False, "not tried"),
    ]
    assert "60 Hz" in rows[1]["detail"] and not Path("three").exists()
