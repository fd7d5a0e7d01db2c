"""A merging unit in software, and the acquirer that echoes what it sent."""

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from drivers.errors import BenchError, InputError
from drivers.iec61850 import frames
from drivers.iec61850 import sampled_values as sv
from drivers.iec61850.pacer import NEVER_SENT
from drivers.iec61850.port import Arrival, Port
from drivers.iec61850.stream import Stream
from drivers.interfaces import Accepted, Block, Device, Floats, SourceDevice, Waveform
from drivers.settings import Needs

if TYPE_CHECKING:
    from drivers.iec61850.settings import SampledValuesSettings

_LISTEN_S = 0.3  # any stream sends hundreds of frames in that time
_WATCH_EVERY_S = 0.5
_WATCH_BYTES = 1 << 16  # enough for a taste of each other stream, and cheap to read
_CLOCK_TOLERANCE_PPM = 100.0  # a computer's crystal, if nothing steers it
_ROUNDING_COUNTS = 0.1  # what rounding leaves in a phasor
_LOWEST_LEVELS = (0.1, 6.0)  # the secondary amperes and volts at which that is stated
_FILTER_REACH = 24  # samples on each side
_FILTER_CORNER = 0.44  # of the sample rate
_NO_READBACK = "How the frames arrived: what is read back is the bench's own copy of them."
_REAL_TIME_FIX = (
    "The sender has no real-time priority: run as root, or with the capability CAP_SYS_NICE. "
)


class MergingUnit:
    """Its outputs are VA, VB, VC, IA, IB, IC and then any second set of currents."""

    live = True

    def __init__(self, settings: "SampledValuesSettings", needs: Needs) -> None:
        self.settings, self._trace = settings, needs.trace
        self.outputs = len(settings.fixed_channels)
        self._profile = sv.PROFILES[settings.profile]
        self.sample_rate_hz = self._profile.sample_rate_hz(needs.nominal_hz)
        ratios = (settings.ct_ratio or 1.0, settings.vt_ratio or 1.0)
        self._step = sv.PER_COUNT / np.repeat(ratios, 4)  # secondary units in one count
        self._port = Port(settings.interface, frames.SAMPLED_VALUES, queue_bytes=_WATCH_BYTES)
        self._encoders = [self._encoder(k, name) for k, name in enumerate(settings.sv_ids)]
        self._waveform: Waveform | None = None
        self.stream: Stream | None = None
        self._watched_s = 0.0
        self.device = SourceDevice(
            f"Sampled Values {' and '.join(settings.sv_ids)} on {settings.interface} "
            f"({settings.profile}, CT ratio {ratios[0]:g}, VT ratio {ratios[1]:g}, simulation flag "
            f"{'set' if settings.simulation else 'clear'})",
            "V",
            # A neutral is the sum of three phases, and must fit too.
            full_scale=sv.LARGEST_COUNT // 3 * float(self._step.min()),
            simulated=False,
            clock_tolerance_ppm=_CLOCK_TOLERANCE_PPM,
            ac_coupled=False,
            level_tolerance_percent=float(
                100 * _ROUNDING_COUNTS * np.max(self._step / np.repeat(_LOWEST_LEVELS, 4))
            ),
            needs_scale=False,
        )

    def _encoder(self, place: int, sv_id: str) -> sv.Encoder:
        """A second stream takes the next APPID and the next address."""
        settings = self.settings
        has_tag = settings.vlan_id is not None or "vlan_priority" in settings.model_fields_set
        header = frames.Header(
            (int.from_bytes(_address(settings.destination)) + place).to_bytes(7)[1:],
            _address(settings.source_address) if settings.source_address else self._port.address,
            frames.SAMPLED_VALUES,
            settings.app_id + place,
            settings.simulation,
            settings.vlan_priority << 13 | (settings.vlan_id or 0) if has_tag else None,
        )
        quality = sv.VALIDITY[settings.quality] | sv.TEST * settings.test
        neutral = quality | sv.DERIVED * (settings.neutral == "derived")
        return sv.Encoder(
            header,
            sv_id,
            conf_rev=settings.conf_rev,
            sync=sv.SYNCS.index(settings.sync),
            qualities=[quality, quality, quality, neutral] * 2,
            samples_per_frame=self._profile.samples_per_frame,
        )

    def listen_first(self) -> list[str]:
        """Refuse an ID that is on the wire, and return any signs of a network in service."""
        others, ours = self._others(self._port.listen(_LISTEN_S), InputError), self.settings
        signs = [f"other Sampled Values ({', '.join(sorted(others))})"] * bool(others)
        signs += ["this computer's default route"] * self._port.has_default_route
        warnings = [
            f"{ours.interface} carries {sign}, so it may be a network in service. Use a cable "
            "straight to the relay, or a switch of its own."
            for sign in signs
        ]
        return warnings + [
            f"The stream {name} has the same APPID as the bench's, and a relay may take one for "
            "the other. Set another app_id in [source]."
            for name, app_id in others.items()
            if 0 <= app_id - ours.app_id < len(ours.sv_ids)
        ]

    def _others(self, arrivals: Iterable[Arrival], refusal: type[Exception]) -> dict[str, int]:
        """Return each stream's APPID. A socket does not hear what is sent through it."""
        others: dict[str, int] = {}
        for arrival in arrivals:
            with suppress(frames.FrameError):
                header, samples = sv.decode(arrival.frame)
                others |= {each.sv_id: header.app_id for each in samples}
                if taken := others.keys() & set(self.settings.sv_ids):
                    raise refusal(
                        f"The stream {min(taken)} is already on {self.settings.interface}, from "
                        f"{frames.address_text(header.source)}, so the bench will not publish it. "
                        "Disconnect that merging unit, or set another sv_id in [source]."
                    )
        return others

    def load(self, waveform: Waveform) -> Accepted:
        self._waveform, warnings = waveform, self.listen_first()
        if self.settings.ct_ratio is None and self.settings.vt_ratio is None:
            warnings.append(
                "No ct_ratio or vt_ratio is stated, so secondary values were sent as primary ones. "
                "Unless the relay's ratios are 1, state them in the plan or in [source]."
            )
        if waveform.bandwidth_hz > self.sample_rate_hz / 2:
            warnings.append(
                f"Content above about {0.4 * self.sample_rate_hz:.0f} Hz was filtered out, as in a "
                f"merging unit that sends {self.sample_rate_hz} samples a second."
            )
        return Accepted(
            gains=(1.0,) * len(waveform.peaks), warnings=tuple(warnings), not_tested=(_NO_READBACK,)
        )

    def start(self) -> None:
        self.stream = Stream(
            self._port,
            self._render,
            [each.frame_bytes for each in self._encoders],
            sample_rate_hz=self.sample_rate_hz,
            samples_per_frame=self._profile.samples_per_frame,
            buffer_s=self.settings.buffer_s,
        )
        self._note("started")

    def _render(
        self, index: NDArray[np.int64], counts: NDArray[np.int64]
    ) -> tuple[NDArray[np.uint8], Floats]:
        assert self._waveform is not None
        played = np.zeros((3 + 3 * len(self._encoders), len(index)))
        wave = _sampled(self._waveform, index, self.sample_rate_hz)
        played[: len(wave)] = wave
        step = np.repeat([self._step[-1], self._step[0]], [3, len(played) - 3])[:, None]
        rounded = np.rint(played / step)
        if not np.all(np.abs(rounded) <= sv.LARGEST_COUNT // 3):
            raise BenchError("A sample is beyond what Sampled Values can hold. Ask for less.")
        voltages, *currents = (
            np.vstack([phases, phases.sum(axis=0) * (self.settings.neutral != "zero")])
            for phases in rounded.astype(np.int64).reshape(-1, 3, len(index))
        )
        encoded = [
            encoder.encode(counts, np.vstack([each, voltages]))
            for encoder, each in zip(self._encoders, currents, strict=True)
        ]
        return np.hstack(encoded), rounded * step

    def check(self) -> None:
        if self.stream:
            self.stream.check()
            if time.monotonic() > self._watched_s + _WATCH_EVERY_S:
                self._watched_s = time.monotonic()
                self._port.check_link()
                self._others(self._port.waiting(), BenchError)

    def off(self) -> None:
        if stream := self.stream:
            stream.close()
            self.stream = None
            self._note(f"stopped; the worst lateness was {stream.lateness_s(0, math.inf):.6f} s")

    def close(self) -> None:
        self.off()
        self._port.close()

    def _note(self, what: str) -> None:
        if self._trace:
            self._trace.record(self.device.name, "note", what.encode())


class Echo:
    """The samples that went out, as they were rounded. It is `Paced`."""

    clip_level = math.inf

    def __init__(self, source: MergingUnit) -> None:
        self._source, self._settings = source, source.settings
        self.inputs, self.sample_rate_hz = source.outputs, float(source.sample_rate_hz)
        self.device = Device(
            "the frames as they were sent",
            "V",
            full_scale=source.device.full_scale,
            simulated=False,
            clock_tolerance_ppm=_CLOCK_TOLERANCE_PPM,
            ac_coupled=False,
        )

    @property
    def _stream(self) -> Stream:
        assert self._source.stream is not None
        return self._source.stream

    def start_s(self) -> float:
        return self._stream.start_s

    @property
    def why_ignored(self) -> str:
        settings = self._settings
        causes = {
            "the simulation flag is set, which it accepts only while its LPHD.Sim is on "
            "(or set simulation = false)": settings.simulation,
            'smpSynch is 0, on which some relays block (set sync = "local")': settings.sync
            == "none",
            "the samples are marked as a test, which needs it in test mode": settings.test,
            f"the samples are marked {settings.quality}": settings.quality != "good",
            "sv_id, app_id, destination, conf_rev, vlan_id, profile or a ratio may not be what it "
            "is set to": True,
        }
        listed = "; ".join(cause for cause, applies in causes.items() if applies)
        return f"The relay never answered, and may be ignoring the stream: {listed}."

    def lateness_s(self, from_s: float, to_s: float) -> float:
        return self._stream.lateness_s(from_s, to_s)

    def lapse(self, from_s: float, to_s: float) -> str | None:
        settings = self._settings
        worst_s = self.lateness_s(from_s - settings.recovery_s, to_s)
        if worst_s <= settings.max_lateness_s:
            return None
        what = "dropped" if worst_s >= NEVER_SENT else f"up to {worst_s * 1e3:.1f} ms late"
        return (
            f"This computer or its link stalled, and frames were {what}, where max_lateness_s is "
            f"{settings.max_lateness_s * 1e3:g} ms. "
            + _REAL_TIME_FIX * (not self._stream.ring.is_real_time)
            + "Close other programs, or raise max_lateness_s if the relay waits longer."
        )

    def start(self) -> None:
        """Its stream begins with the source's."""

    def read(self) -> Block:
        return self._stream.read(0.1)

    def stop(self) -> None:
        """And ends with it."""

    def close(self) -> None:
        """It holds nothing of its own."""


def _address(written: str) -> bytes:
    return bytes.fromhex(written.replace(":", " ").replace("-", " "))


def _sampled(waveform: Waveform, index: NDArray[np.int64], rate_hz: int) -> Floats:
    """Sample it, through a filter with no delay if it holds content that would alias."""

    def at(time_s: Floats) -> Floats:
        return waveform.render(time_s) * (time_s < waveform.duration_s)

    if waveform.bandwidth_hz <= rate_hz / 2:
        return at(index / rate_hz)
    factor = math.ceil(waveform.bandwidth_hz / rate_hz + 0.5)
    reach = _FILTER_REACH * factor
    taps = np.sinc(2 * _FILTER_CORNER * np.arange(-reach, reach + 1) / factor)
    taps *= np.kaiser(len(taps), 9.0)
    fine = np.arange(index[0] * factor - reach, index[-1] * factor + reach + 1) / (factor * rate_hz)
    windows = np.lib.stride_tricks.sliding_window_view(at(fine), len(taps), axis=1)
    return windows[:, ::factor] @ (taps / taps.sum())
