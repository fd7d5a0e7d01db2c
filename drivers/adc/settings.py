"""The `[acquirer]` tables of the serial ADCs."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.adc.frame_format import Frame
from drivers.interfaces import Acquirer
from drivers.settings import AcquirerSettings, Needs


class _PortSettings(AcquirerSettings):
    """A port's name can change when it is plugged in again; a USB serial number does not."""

    port: str | None = Field(default=None, min_length=1)
    serial_number: str | None = Field(default=None, min_length=1)

    incidental_keys = frozenset({"port", "serial_number", "usb_id"})
    address_key = "port"

    @model_validator(mode="after")
    def _names_its_port_one_way(self) -> Self:
        if self.port and (self.serial_number or getattr(self, "usb_id", None)):
            raise ValueError("with `port`, nothing is searched for. Keep it or the USB keys")
        return self


class DataqSettings(_PortSettings):
    """With neither `port` nor `serial_number`, the one DATAQ unit that is plugged in."""

    driver: Literal["dataq"]
    range_v: float = Field(default=10.0, gt=0)

    hints = ("range_v = 10.0              # a DI-4108 also has 5, 2, 1, 0.5 and 0.2",)

    def open_acquirer(self, needs: Needs) -> Acquirer:
        from drivers.adc.dataq import open_dataq

        return open_dataq(
            self,
            inputs=needs.inputs,
            sample_rate_hz=needs.sample_rate_hz,
            digital=needs.digital,
            trace=needs.trace,
        )


class SerialTextSettings(_PortSettings):
    """Its rate, bits and range are needed only if the board does not announce them."""

    driver: Literal["serial-text"]
    usb_id: str | None = Field(default=None, pattern=r"^[0-9A-Fa-f]{4}:[0-9A-Fa-f]{4}$")
    baud_rate: int = Field(default=500_000, gt=0, le=100_000_000)
    rate_hz: float | None = Field(default=None, gt=0)
    bits: int | None = Field(default=None, ge=4, le=32)
    range_v: float | None = Field(default=None, gt=0)
    signed: bool | None = None  # 0 V is the count 0, and not the middle one
    first_column: Literal["counter", "micros", "value", "ignored"] | None = None
    frame: str | None = None  # the fields of a binary frame, in place of lines
    dtr: bool = True
    rts: bool = True

    incidental_keys = _PortSettings.incidental_keys | {"dtr", "rts", "first_column", "frame"}

    hints = (
        "baud_rate = 500000",
        "rate_hz = 1000.0            # these three only if the board does not announce them",
        "bits = 10",
        "range_v = 2.5               # volts from the middle count to either end",
    )

    def open_acquirer(self, needs: Needs) -> Acquirer:
        from drivers.adc.serial_text import open_serial_text

        return open_serial_text(
            self,
            inputs=needs.inputs,
            sample_rate_hz=needs.sample_rate_hz,
            digital=needs.digital,
            trace=needs.trace,
        )

    @field_validator("frame")
    @classmethod
    def _describes_a_frame(cls, frame: str | None) -> str | None:
        if frame is not None:
            Frame.parse(frame)
        return frame

    @field_validator("baud_rate")
    @classmethod
    def _does_not_start_a_bootloader(cls, baud_rate: int) -> int:
        if baud_rate in (134, 1200):
            raise ValueError(f"opening a board at {baud_rate} baud starts its bootloader")
        return baud_rate

    @model_validator(mode="after")
    def _names_a_port(self) -> Self:
        if not (self.port or self.usb_id or self.serial_number):
            raise ValueError("give `port`, `usb_id` or `serial_number`; `hil devices` lists them")
        return self
