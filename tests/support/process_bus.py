"""A virtual cable in a network namespace of its own, so that no frame can reach a real network."""

import ctypes
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pytest
from open61850 import goose
from open61850.data import BitStringData, BoolData

from tests.support.emulators import wait_for

BENCH, RELAY = "bench0", "relay0"
BLOCK = "IED1PROT/LLN0$GO$Trip"
SOURCE = f'[source]\ndriver = "sampled-values"\ninterface = "{BENCH}"\nsv_id = "HILMU0101"\n'
GOOD, INVALID, QUESTIONABLE, TEST = (
    BitStringData(bytes.fromhex(bits), 3) for bits in ("0000", "4000", "c000", "0010")
)
_NEW_NETWORK = 0x40000000


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


@contextmanager
def cable():
    """Move this thread, and so all that it starts, into a new namespace that holds one pair."""
    if sys.platform != "linux" or not shutil.which("ip"):
        pytest.skip("needs Linux and iproute2")
    libc = ctypes.CDLL(None)
    with Path("/proc/thread-self/ns/net").open("rb") as home:
        if libc.unshare(_NEW_NETWORK):
            pytest.skip("needs root, or: unshare --map-root-user --net pytest")
        try:
            ip(f"link add {BENCH} type veth peer name {RELAY}")
            ip(f"link set {BENCH} up")
            ip(f"link set {RELAY} up")
            wait_for(lambda: subprocess.getoutput("ip -brief link").count(" UP ") == 2)
            yield
        finally:
            assert libc.setns(home.fileno(), _NEW_NETWORK) == 0


def far_end(ether_type=0x88BA):
    """Return a plain socket on the relay's end of the cable."""
    end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    end.bind((RELAY, ether_type))
    end.settimeout(30)
    return end


def message(state=1, repeat=0, data=None, *, tripped=False, source="02:00:00:00:00:01", **keys):
    """Return a GOOSE frame that the open61850 library made."""
    data = [BoolData(tripped), GOOD] if data is None else data
    fields = {
        "gocb_ref": BLOCK,
        "time_allowed_to_live": 60_000,
        "dat_set": "IED1PROT/LLN0$Trips",
        "go_id": "Trip",
        "timestamp": datetime.fromtimestamp(1e9 + state % 1000, UTC),
        "simulation": False,
        "conf_rev": 7,
        "nds_com": False,
        "num_dat_set_entries": len(data),
    }
    pdu = goose.GoosePDU(st_num=state, sq_num=repeat, all_data=data, **fields | keys)
    return goose.encode_goose_frame(
        pdu, dst_mac="01:0c:cd:01:00:01", src_mac=source, app_id=3, vlan_id=5, vlan_priority=4
    )


@contextmanager
def running(*words, **options):
    with subprocess.Popen([sys.executable, *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def emulated_relay(plan, folder, *more):
    """Run `hil emulate` in another process, and yield the bench file that it writes."""
    path = folder / "bench.toml"
    with running(
        "-m", "hil", "emulate", "--relay", plan, "--interface", RELAY, "--write-bench", path, *more
    ) as process:
        wait_for(lambda: path.exists() or process.poll() is not None, 120)
        yield path


def pacers(parent=None):
    """Return the process IDs of the pacers that a process has started."""
    parent = parent or os.getpid()
    files = (Path("/proc", name, "stat") for name in os.listdir("/proc") if name.isdigit())
    stats = {int(each.parent.name): _read(each) for each in files}
    parents = {pid: stat.rpartition(")")[2].split()[1:2] for pid, stat in stats.items()}
    return [pid for pid in stats if parents[pid] == [str(parent)] and is_sending(pid)]


def is_sending(pacer):
    return "pacer.py" in _read(Path(f"/proc/{pacer}/cmdline"))


def _read(path):
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
