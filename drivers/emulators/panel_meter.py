"""A panel meter on Modbus, and a board that prints its estimates."""

import cmath
import math
import struct
from contextlib import suppress

from drivers.emulators.measuring import Measurer
from drivers.emulators.meter_server import Client, EmulatedMeter, HangUpError, Link
from drivers.meters.interface import Reading

_UNIT_ID = 1
_ADDRESSES = {"VA": 0, "VB": 2, "VC": 4, "frequency_hz": 70}
_REGISTERS = 80
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3


class PanelMeter(EmulatedMeter):
    """Laid out as an Eastron SDM630: input registers, in floats with the high word first."""

    def __init__(self, measurer: Measurer, link: Link) -> None:
        super().__init__(measurer, link)
        self._registers = bytearray(2 * _REGISTERS)  # it reads 0 until its first measurement

    def table(self, port: int | str) -> str:
        place = f'host = "127.0.0.1"\nport = {port}'
        names = [name for name in _ADDRESSES if name in ("frequency_hz", *self.measurer.names)]
        return (
            f'driver = "modbus"\n{place if self.link == "tcp" else f"serial_port = {port!r}"}\n'
            'function = 4\nword_order = "high-first"\n'
            + "".join(f"registers.{n} = {{ address = {_ADDRESSES[n]} }}\n" for n in names)
        )

    def publish(self, reading: Reading, clients: list[Client]) -> None:
        values = {name: abs(phasor) for name, phasor in reading.phasors.items()}
        values["frequency_hz"] = reading.frequency_hz
        for name, address in _ADDRESSES.items():
            struct.pack_into(">f", self._registers, 2 * address, values.get(name, 0.0))

    def answer(self, client: Client) -> None:
        if self.link == "tcp":
            self._answer_tcp(client)
            return
        while len(client.unread) >= 8:
            request = bytes(client.unread[:8])
            if _with_crc(request[:6]) != request:
                del client.unread[0]
                continue
            del client.unread[:8]
            if request[0] == _UNIT_ID:
                client.send(_with_crc(request[:1] + self._reply(request[1:6])))

    def _answer_tcp(self, client: Client) -> None:
        while len(client.unread) >= 8:
            transaction, protocol, length, unit = struct.unpack_from(">HHHB", client.unread)
            if protocol or not 2 <= length <= 254:
                raise HangUpError
            if len(client.unread) < 6 + length:
                return
            reply = self._reply(bytes(client.unread[7 : 6 + length]))
            del client.unread[: 6 + length]
            if unit == _UNIT_ID:
                client.send(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)

    def _reply(self, request: bytes) -> bytes:
        refusal = bytes([request[0] | 0x80])
        if request[0] != 4:
            return refusal + bytes([_ILLEGAL_FUNCTION])
        address, count = int.from_bytes(request[1:3]), int.from_bytes(request[3:5])
        if len(request) != 5 or not 1 <= count <= 125:
            return refusal + bytes([_ILLEGAL_VALUE])
        if address % 2 or count % 2 or address + count > _REGISTERS:  # a float is never split
            return refusal + bytes([_ILLEGAL_ADDRESS])
        return bytes([4, 2 * count]) + self._registers[2 * address : 2 * (address + count)]


def _with_crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + crc.to_bytes(2, "little")


class PrintingMeter(EmulatedMeter):
    """It has no clock worth printing, and hears nothing."""

    def table(self, port: int | str) -> str:
        return f'driver = "serial-text"\nport = "{port}"\n'

    def answer(self, client: Client) -> None:
        client.unread.clear()

    def publish(self, reading: Reading, clients: list[Client]) -> None:
        fields = [f"f={reading.frequency_hz:.5f}", f"rocof={reading.rocof_hz_per_s:.4f}"]
        fields += [
            f"{name}={abs(phasor):.4f}@{math.degrees(cmath.phase(phasor)):.3f}"
            for name, phasor in reading.phasors.items()
        ]
        for client in clients:
            with suppress(OSError):
                client.send(f"{' '.join(fields)} valid={int(not reading.flag)}\r\n".encode())
