"""C37.118 frames built by hand, a server that sends them, and tshark as the reference decoder."""

import binascii
import re
import shutil
import socket
import struct
import subprocess
import threading
from contextlib import contextmanager, suppress

import pytest

from drivers.meters.c37118.frames import Command, Framer
from drivers.meters.c37118.session import Session

SECOND = 1_700_000_000


def program(name):
    if not shutil.which(name):
        pytest.skip(f"needs the system package {name}")
    return name


def frame(sync, body, number=0, idcode=7, flags=0):
    """`number` counts reports at 50 a second."""
    second, count = divmod(number, 50)
    stamp = flags << 24 | count * 20_000
    data = struct.pack(">HHHII", sync, len(body) + 16, idcode, SECOND + second, stamp) + body
    return data + struct.pack(">H", binascii.crc_hqx(data, 0xFFFF))


def station(name="North", formats=15, phasors=("VA",), scale=1000, others=0, revision=1):
    """Its part of a frame 2, with as many analogue values and digital words as `others`."""
    names = [*phasors, *(f"X{k}" for k in range(17 * others))]
    return (
        struct.pack(">16s5H", name.encode().ljust(16), 7, formats, len(phasors), others, others)
        + b"".join(each.encode().ljust(16) for each in names)
        + struct.pack(">I", scale) * len(phasors)
        + bytes(8 * others)
        + struct.pack(">HH", 1, revision)
    )


def configuration(*stations, idcode=7):
    stations = stations or (station(),)
    body = struct.pack(">IH", 1_000_000, len(stations)) + b"".join(stations) + struct.pack(">h", 50)
    return frame(0xAA31, body, idcode=idcode)


def data(number, status=0, flags=0):
    """For the usual `station`: 100 V at 0.5 rad, 50.25 Hz and 0.125 Hz/s."""
    return frame(0xAA01, struct.pack(">Hffff", status, 100, 0.5, 50.25, 0.125), number, flags=flags)


def decode(chunks, idcode=7):
    """Return the readings in a stream of bytes, and the count of damaged frames."""
    framer, session = Framer(), Session(idcode, Command.SEND_CFG2, lambda command: None)
    frames = [each for chunk in chunks for each in framer.feed(chunk)]
    readings = [reading for each in frames for reading in session.take(each, 0, 0)]
    framer.finish()
    return readings + session.release(1e9), framer.damaged + session.damaged


@contextmanager
def scripted_pmu(*replies, hang_up=False):
    """Answer each command of one client with the next reply. Yield a bench file's text."""
    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(30)

    def serve():
        with suppress(OSError), listener.accept()[0] as link:
            for reply in replies:
                link.recv(18, socket.MSG_WAITALL)
                link.sendall(reply)
            while not hang_up and link.recv(18):
                pass

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    with listener:
        port = listener.getsockname()[1]
        yield f'[meter]\ndriver = "c37118"\nhost = "127.0.0.1"\nport = {port}\nidcode = 7\n'
    thread.join()


def write_pcap(path, frames):
    """Each frame in a UDP datagram of its own, from port 4713."""
    packets = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)]
    for each in frames:
        loopback = socket.inet_aton("127.0.0.1")
        packet = struct.pack(">BxH4xBB2x", 0x45, 28 + len(each), 64, 17) + 2 * loopback
        packet += struct.pack(">HHHH", 4713, 4712, 8 + len(each), 0) + each
        packets.append(struct.pack("<IIII", 0, 0, len(packet), len(packet)) + packet)
    path.write_bytes(b"".join(packets))
    return path


def tshark(path, *words):
    words = [program("tshark"), "-n", "-r", str(path), *words]
    return subprocess.run(words, capture_output=True, encoding="utf-8", check=True).stdout


def tshark_readings(text):
    """Return each station's name, fraction of a second, rates and phasors in a dissection."""
    found = []
    for whole in text.split("IEEE C37.118 Synchrophasor Protocol, ")[1:]:
        fraction = int(re.search(r"Fraction of second \(raw\): (\d+)", whole)[1])
        for part in whole.split("Station: ")[1:] if whole.startswith("Data") else ():
            phasors = re.findall(r'Phasor #\d+: "(.*?) *", *([\d.]+)[VA] ∠ *([-\d.]+)°', part)
            frequency_hz = re.search(r"ctual frequency(?: value)?: ([\d.]+)", part)[1]
            rocof = re.search(r"Rate of change of frequency: ([-\d.e]+)", part)[1]
            found.append(
                (
                    part.split('"')[1].strip(),
                    fraction,
                    (float(frequency_hz), float(rocof)),
                    {name: (float(size), float(angle)) for name, size, angle in phasors},
                )
            )
    return found
