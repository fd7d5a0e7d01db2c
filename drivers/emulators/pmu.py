"""A P class PMU that speaks IEEE C37.118.2. It shares no code with the driver's decoder."""

import binascii
import cmath
import struct
import time
from contextlib import suppress

from drivers.emulators import EMULATED
from drivers.emulators.meter_server import Client, EmulatedMeter, HangUpError
from drivers.meters.interface import Reading

_IDCODE = 1
_STATION = f"{EMULATED} PMU".encode()
_TIME_BASE = 1_000_000
_VOLTS_PER_COUNT = 0.005
_COMMAND_BYTES = 18
_COMPONENTS = {"VA": 4, "VB": 5, "VC": 6, "V1": 1}


class EmulatedPmu(EmulatedMeter):
    def table(self, port: int | str) -> str:
        return (
            f'driver = "c37118"\nhost = "127.0.0.1"\nport = {port}\nidcode = {_IDCODE}\n'
            f'transport = "{self.link}"\n'
        )

    def answer(self, client: Client) -> None:
        while len(client.unread) >= _COMMAND_BYTES:
            frame = bytes(client.unread[:_COMMAND_BYTES])
            del client.unread[:_COMMAND_BYTES]
            sync, size, idcode, command, check = struct.unpack(">HHH8xHH", frame)
            if sync not in (0xAA41, 0xAA42) or size != _COMMAND_BYTES or idcode != _IDCODE:
                raise HangUpError
            if check != binascii.crc_hqx(frame[:-2], 0xFFFF):
                continue
            if command in (1, 2):
                client.is_streaming = command == 2
            elif command == 3:
                client.send(_frame(0xAA11, time.time(), _STATION))
            elif command in (4, 5):
                client.send(_frame(0xAA21 if command == 4 else 0xAA31, time.time(), self._second()))
            elif command == 6:
                client.send(_frame(0xAA52, time.time(), self._third()))

    def publish(self, reading: Reading, clients: list[Client]) -> None:
        assert reading.time_s is not None
        frame = _frame(0xAA01, reading.time_s, self._data(reading))
        for client in clients:
            if client.is_streaming:
                with suppress(OSError):
                    client.send(frame)

    def _second(self) -> bytes:
        names, formats = self.measurer.names, self.measurer.options.format
        return (
            struct.pack(
                ">IH16s5H", _TIME_BASE, 1, _STATION.ljust(16), _IDCODE, formats, len(names), 0, 0
            )
            + b"".join(name.encode().ljust(16) for name in names)
            + struct.pack(">I", round(_VOLTS_PER_COUNT * 1e5)) * len(names)
            + self._ending()
        )

    def _third(self) -> bytes:
        names, options = self.measurer.names, self.measurer.options
        window_us = round(1e6 * options.filter_cycles / options.nominal_hz)
        return (
            struct.pack(">HIHB", 0, _TIME_BASE, 1, len(_STATION))
            + _STATION
            + struct.pack(">H16x4H", _IDCODE, options.format, len(names), 0, 0)
            + b"".join(bytes([len(name)]) + name.encode() for name in names)
            + b"".join(struct.pack(">2xBxff", _COMPONENTS[n], _VOLTS_PER_COUNT, 0) for n in names)
            + struct.pack(">fffcii", 0, 0, 0, b"P", window_us, window_us // 2)
            + self._ending()
        )

    def _ending(self) -> bytes:
        return struct.pack(">HHh", self.measurer.options.nominal_hz == 50, 1, self.measurer.rate_hz)

    def _data(self, reading: Reading) -> bytes:
        options = self.measurer.options
        is_polar, data = options.format & 1, struct.pack(">H", 0x4000 if reading.flag else 0)
        for phasor in reading.phasors.values():
            first, second = cmath.polar(phasor) if is_polar else (phasor.real, phasor.imag)
            if options.format & 2:
                data += struct.pack(">ff", first, second)
            elif is_polar:
                counts = min(round(first / _VOLTS_PER_COUNT), 0xFFFF)
                data += struct.pack(">Hh", counts, round(second * 1e4))
            else:
                data += _integers(first / _VOLTS_PER_COUNT, second / _VOLTS_PER_COUNT)
        rocof = reading.rocof_hz_per_s or 0.0
        if options.format & 8:
            return data + struct.pack(">ff", reading.frequency_hz, rocof)
        return data + _integers(1000 * (reading.frequency_hz - options.nominal_hz), 100 * rocof)


def _integers(*values: float) -> bytes:
    return struct.pack(">hh", *(max(-0x7FFF, min(round(each), 0x7FFF)) for each in values))


def _frame(sync: int, time_s: float, body: bytes) -> bytes:
    second, fraction = divmod(round(time_s * _TIME_BASE), _TIME_BASE)
    data = struct.pack(">HHHII", sync, len(body) + 16, _IDCODE, second, fraction) + body
    return data + struct.pack(">H", binascii.crc_hqx(data, 0xFFFF))
