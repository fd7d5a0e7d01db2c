"""The `modbus` driver: a meter that is polled, over TCP or a serial line. It only ever reads."""

import logging
import struct
import time
from typing import TYPE_CHECKING

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from drivers.errors import BenchError, InputError
from drivers.meters.interface import MeterDevice, Reading
from drivers.meters.wired import WiredMeter, arrived
from drivers.trace import Trace

if TYPE_CHECKING:
    from drivers.meters.settings import ModbusSettings, Register

_LAYOUTS = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"
}  # fmt: skip
_REFUSALS = {
    1: "it has no such function. Check function: 3 for holding registers, 4 for input registers",
    2: "it has no such register. Addresses count from 0 here, and from 1, 30001 or 40001 in "
    "many manuals",
}
_REPLY_S = 1.0
_TRACED_PACKETS = 200


class ModbusMeter(WiredMeter):
    def __init__(self, settings: "ModbusSettings", trace: Trace | None) -> None:
        super().__init__(settings.timeout_s)
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # its faults are reported here
        self._settings, self._trace, self._traced = settings, trace, 0
        self._address = settings.serial_port or f"{settings.host}:{settings.port}"
        self._next_poll_at, self._complaint = 0.0, ""
        frequency = settings.registers["frequency_hz"]
        self.device = MeterDevice(
            name=f"{settings.name or 'the Modbus meter'} at {self._address}",
            simulated=settings.simulated,
            nominal_hz=None,
            report_rate_hz=None,
            stamp_step_s=0.0,
            frequency_step_hz=0.0 if "float" in frequency.format else abs(frequency.scale),
            stations=None,
        )
        self._client = self._make_client()
        try:
            if not self._client.connect():
                raise BenchError(
                    f"Cannot reach {self.device.name}. Check host and port, or serial_port, in "
                    "[meter], and that no other program holds it."
                )
            self._check_first_reading()
        except BaseException:
            self._disconnect()
            raise
        self._begin()

    def _make_client(self) -> ModbusSerialClient | ModbusTcpClient:
        settings = self._settings
        if settings.serial_port:
            return ModbusSerialClient(
                settings.serial_port,
                baudrate=settings.baud_rate,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=_REPLY_S,
                retries=0,
                trace_packet=self._record,
            )
        assert settings.host is not None
        return ModbusTcpClient(
            settings.host,
            port=settings.port,
            timeout=_REPLY_S,
            retries=0,
            trace_packet=self._record,
        )

    def _check_first_reading(self) -> None:
        readings = self._receive() or self._receive()
        if not readings:
            raise BenchError(f"{self.device.name} does not answer. {self._explain_silence()}")
        # With no signal a meter reads 0 or NaN. Anything else that is far off is the map's fault.
        if 0 < abs(frequency_hz := readings[0].frequency_hz) < 1e-3 or abs(frequency_hz) > 2000:
            raise InputError(
                f"{self.device.name} reads a frequency of {frequency_hz:g} Hz. Check word_order, "
                "and the address, format and scale of frequency_hz in [meter.registers]."
            )

    def _receive(self) -> list[Reading]:
        self._closing.wait(self._next_poll_at - time.monotonic())
        self._next_poll_at, asked_at = time.monotonic() + self._settings.poll_s, time.time()
        try:
            values = {name: self._value(name, at) for name, at in self._settings.registers.items()}
        except (ModbusException, OSError, struct.error) as error:
            self.damaged += 1
            self._complaint = str(error)
            self._disconnect()  # so that a late reply is not taken for the next one
            return []
        frequency_hz, rocof = values.pop("frequency_hz"), values.pop("rocof_hz_per_s", None)
        reading = Reading(frequency_hz, rocof, values, has_angles=False)
        return arrived([reading], asked_at, time.time())

    def _value(self, name: str, register: "Register") -> float:
        layout, settings = struct.Struct(f">{_LAYOUTS[register.format]}"), self._settings
        client = self._client
        read = (
            client.read_holding_registers if settings.function == 3 else client.read_input_registers
        )
        reply = read(register.address, count=layout.size // 2, device_id=settings.unit_id)
        if reply.isError():
            if reply.exception_code not in _REFUSALS:  # such as busy, or a gateway's time-out
                raise OSError(f"it answered with exception {reply.exception_code}")
            raise InputError(
                f"{self.device.name} refused to read {name} at address {register.address}: "
                f"{_REFUSALS[reply.exception_code]}."
            )
        words = reply.registers[:: -1 if settings.word_order == "low-first" else 1]
        return register.scale * layout.unpack(struct.pack(f">{len(words)}H", *words))[0]

    def _record(self, is_sent: bool, data: bytes) -> bytes:
        if self._trace and self._traced < _TRACED_PACKETS:
            self._traced += 1
            self._trace.record(self._address, "sent" if is_sent else "received", data)
        return data

    def _explain_silence(self) -> str:
        line = ", baud_rate and parity" if self._settings.serial_port else ""
        return f"Check its cable, and unit_id{line} in [meter]. The last fault: {self._complaint}"

    def _disconnect(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]
