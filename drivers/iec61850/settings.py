"""The table of a `sampled-values` source."""

import os
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NoReturn, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.channels import CHANNELS, Channel, group
from drivers.errors import InputError
from drivers.settings import AcquirerSettings, Ends, Needs, SourceSettings

if TYPE_CHECKING:
    from drivers.iec61850.source import MergingUnit


def _is_an_address(written: str) -> str:
    pairs = written.lower().replace(":", "-").split("-")
    if len(pairs) != 6 or any(len(each) != 2 or each.strip("0123456789abcdef") for each in pairs):
        raise ValueError(f"'{written}' is no Ethernet address. Write it as 01-0C-CD-04-00-00.")
    return written


def _is_a_reference(written: str) -> str:
    if not (0 < len(written) <= 129 and written.isascii() and written.isprintable()):
        raise ValueError("it must be 1 to 129 printable ASCII characters. Copy it from the relay.")
    return written


Address = Annotated[str, AfterValidator(_is_an_address)]
Reference = Annotated[str, AfterValidator(_is_a_reference)]
Ratio = Annotated[float, Field(ge=1e-3, le=1e6)]


class _EchoSettings(AcquirerSettings):
    def open_acquirer(self, needs: Needs) -> NoReturn:
        raise InputError(
            "A sampled-values bench only sends, and has no input to watch. To see what is on the "
            "wire, run: hil devices --interface NAME"
        )


class SampledValuesSettings(SourceSettings):
    live = True
    own_acquirer = _EchoSettings()

    driver: Literal["sampled-values"]
    interface: str
    sv_id: Reference
    second_sv_id: Reference | None = None  # a stream for IA2, IB2 and IC2
    profile: Literal["9-2LE", "9-2LE-256", "61869-9", "61869-9-14400"] = "9-2LE"
    destination: Address = "01-0C-CD-04-00-00"
    source_address: Address | None = None  # else the interface's own
    app_id: Annotated[int, Field(ge=0x4000, le=0x7FFF)] = 0x4000
    vlan_id: Annotated[int, Field(ge=0, le=4094)] | None = None
    vlan_priority: Annotated[int, Field(ge=0, le=7)] = 4
    conf_rev: Annotated[int, Field(ge=0, lt=2**32)] = 1
    simulation: bool = True
    sync: Literal["none", "local", "global"] = "none"
    quality: Literal["good", "questionable", "invalid"] = "good"
    test: bool = False
    neutral: Literal["derived", "measured", "zero"] = "derived"
    ct_ratio: Ratio | None = None
    vt_ratio: Ratio | None = None
    max_lateness_s: Annotated[float, Field(gt=0, le=0.1)] = 0.003
    recovery_s: Annotated[float, Field(ge=0, le=60)] = 1.0  # that a relay needs after lost frames
    buffer_s: Annotated[float, Field(ge=0.04, le=2)] = 0.25  # how far ahead frames are made

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.second_sv_id == self.sv_id:
            raise ValueError("'second_sv_id' is the same as 'sv_id'. Give it an ID of its own.")
        if self.second_sv_id and self.app_id == 0x7FFF:
            raise ValueError("the second stream takes the APPID after 'app_id'. Lower that.")
        return self

    @property
    def sv_ids(self) -> tuple[str, ...]:
        return (self.sv_id, self.second_sv_id) if self.second_sv_id else (self.sv_id,)

    @property
    def fixed_channels(self) -> tuple[Channel, ...]:
        return (*CHANNELS, *group("I2")) if self.second_sv_id else CHANNELS

    @property
    def hazard(self) -> str:
        return (
            f"The Sampled Values {' and '.join(self.sv_ids)} on {self.interface} can trip the "
            "breaker of any relay that hears them."
        )

    def for_plan(self, channels: tuple[Channel, ...], ratios: dict[str, float]) -> Self:
        if missing := [name for name in channels if name not in self.fixed_channels]:
            raise InputError(
                f"The plan plays {', '.join(missing)}, and one stream holds one set of currents. "
                "Name a stream for them with second_sv_id in [source]."
            )
        for key, ratio in ratios.items():
            if (own := getattr(self, key)) is not None and abs(own / ratio - 1) > 1e-4:
                raise InputError(
                    f"{key} is {ratio:g} in the plan, and {own:g} in [source]. Remove one of them."
                )
        return self.model_copy(update=ratios)

    def lock_names(self, folder: Path) -> tuple[str, ...]:
        network = ""
        with suppress(OSError):  # interfaces in two network namespaces may share a name
            network = f" ({os.readlink('/proc/thread-self/ns/net')})"
        return tuple(f"The stream {name} on {self.interface}{network}" for name in self.sv_ids)

    def open_source(self, needs: Needs) -> "MergingUnit":
        from drivers.iec61850.source import MergingUnit

        return MergingUnit(self, needs)

    def open_with(self, acquirer: AcquirerSettings, needs: Needs, stack: ExitStack) -> Ends:
        from drivers.iec61850.source import Echo

        if needs.digital or max(needs.inputs, needs.outputs) > len(self.fixed_channels):
            raise InputError(
                "A sampled-values bench has no spare input or output. Sense a contact with "
                'sense = "goose", or "modem" if it is wired.'
            )
        source = stack.enter_context(closing(self.open_source(needs)))
        source.listen_first()  # so that a refusal comes before any result is begun
        return Ends(source, Echo(source), one_clock=True)
