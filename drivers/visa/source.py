"""One generator, or several on a shared trigger and clock, as a source."""

import math
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from drivers.emulators import EMULATED
from drivers.errors import BenchError, InputError
from drivers.interfaces import Accepted, Purity, Source, Waveform
from drivers.trace import Trace
from drivers.visa import backend, output_setup
from drivers.visa.generator import DELAY, Generator, Identity
from drivers.visa.generic import Generic
from drivers.visa.keysight import Keysight
from drivers.visa.link import Link
from drivers.visa.output_setup import Memory, OutputSetup
from drivers.visa.purity import purity_of
from drivers.visa.rigol import Rigol
from drivers.visa.settings import ANY_GENERATOR, VisaSettings
from drivers.visa.siglent import Siglent
from drivers.visa.tektronix import Tektronix, TektronixAfg1000

# By model, because one model may be sold under two makers' names.
_DIALECTS: dict[str, Callable[[Link, Identity], Generator]] = {
    r"33[56]\d\d[AB]": Keysight,
    r"DG10\d2Z": Rigol,
    r"SDG[126]\d\d2X.*": Siglent,
    r"AFG10\d2": TektronixAfg1000,
    r"AFG(2\d|3\d|31\d)\d[12][BC]?": Tektronix,
}
_MARKER_HZ = 300  # no waveform with sync markers is much narrower
_POLL_S = 1.0
_LOCK_TRIES, _LOCK_PAUSE_S = 4, 0.4
_RELAY_S = 0.3  # an output relay may close this long after the command


def open_visa(settings: VisaSettings, trace: Trace | None) -> Source:
    """Connect and switch every output off, on each unit that answers even if another does not."""
    links = [
        Link(name, partial(backend.connect, name, settings.timeout_s), settings.timeout_s, trace)
        for name in (settings.resource, *settings.followers)
    ]
    try:
        units, failures = [], []
        for link in links:
            try:
                units.append(open_generator(link))
            except (BenchError, InputError) as error:
                failures.append(error)
        if failures:
            raise type(failures[0])("\n".join(map(str, failures)))
        return VisaSource(units, settings)
    except BaseException:
        for link in links:
            link.close()
        raise


def open_generator(link: Link) -> Generator:
    """Pick the dialect from the answer to `*IDN?`, and switch off."""
    identity = Identity.parse(link.identify())
    matches = (make for model, make in _DIALECTS.items() if re.fullmatch(model, identity.model))
    unit = next(matches, Generic)(link, identity)
    _switch_off(unit)
    return unit


class VisaSource:
    live = False

    def __init__(self, units: Sequence[Generator], settings: VisaSettings) -> None:
        if len(units) > 1 and (len({type(unit) for unit in units}) > 1 or not units[0].bursts):
            models = " and ".join(unit.identity.model for unit in units)
            raise InputError(
                f"{models} cannot be kept in step: `followers` in [source] needs generators of one "
                "maker, and of a series that `hil` knows."
            )
        self._units = units
        self._settings = settings
        self._channels = [(unit, n + 1) for unit in units for n in range(unit.outputs)]
        self._loaded: dict[Generator, list[int]] = {}
        self._next_poll = math.inf
        self.outputs = len(self._channels)
        identities = [unit.identity for unit in units]
        self.device = replace(
            ANY_GENERATOR,
            name=" + ".join(f"{i.maker} {i.model} {i.serial_number}" for i in identities),
            full_scale=min(unit.peak_v for unit in units),
            simulated=any(EMULATED in identity.serial_number for identity in identities),
        )

    def load(self, waveform: Waveform) -> Accepted:
        self._loaded = {}
        used = self._used_outputs(waveform)
        memories = [unit.memory for unit in self._units if unit.memory]
        memory = min(memories, key=lambda each: each.points, default=None)
        if memory and output_setup.suits(memory, waveform):
            return self._load_tables(waveform, used, memory)
        if waveform.sines is None:
            raise InputError(self._what_would_fit(waveform, memory))
        return self._load_sines(waveform, used)

    def start(self) -> None:
        if not self._loaded:
            raise BenchError(f"{self._units[0].link.name} has nothing loaded to play.")
        time.sleep(self._units[0].settle_s)
        for unit, channels in self._loaded.items():
            for n in channels:
                unit.switch(n, "ON")
        self._confirm_playing()
        leader = self._units[0]
        if leader.bursts:
            time.sleep(_RELAY_S)
        leader.trigger(self._loaded[leader])
        self._next_poll = time.monotonic() + _POLL_S

    def check(self) -> None:
        if time.monotonic() >= self._next_poll:
            self._confirm_playing()
            self._next_poll = time.monotonic() + _POLL_S

    def off(self) -> None:
        self._loaded, self._next_poll = {}, math.inf
        failures = []
        for unit in self._units:
            try:
                _switch_off(unit)
            except BenchError as error:
                failures.append(str(error))
        if failures:
            raise BenchError("\n".join(failures))

    def close(self) -> None:
        for unit in self._units:
            unit.link.close()

    def _used_outputs(self, waveform: Waveform) -> list[int]:
        name, peak_v = self._units[0].link.name, self.device.full_scale
        used = [output for output, peak in enumerate(waveform.peaks) if peak != 0]
        if not math.isfinite(waveform.duration_s):
            raise InputError(f"{name} plays a waveform whole, so it needs one with an end.")
        if not used:
            raise InputError(f"{name} was given nothing to play. Check the outputs' wiring.")
        if used[-1] >= self.outputs:
            raise InputError(
                f"{name} has no output {used[-1] + 1}: [source] has {self.outputs}. Play fewer "
                "channels, or add a second generator to `followers`."
            )
        for output in used:
            if not output_setup.SMALLEST_VPP / 2 <= waveform.peaks[output] <= peak_v:
                raise InputError(
                    f"{name} plays peaks of {output_setup.SMALLEST_VPP / 2:g} V to {peak_v:g} V, "
                    f"but output {output + 1} needs {waveform.peaks[output]:.4g} V. Change its "
                    "scale."
                )
        return used

    def _load_tables(self, waveform: Waveform, used: list[int], memory: Memory) -> Accepted:
        timing = output_setup.choose_timing(memory, waveform)
        volts = output_setup.render(waveform, timing)
        asked = {
            output: output_setup.table_setup(
                volts[output], self._channels[output][0].memory or memory, timing
            )
            for output in self._with_leader(used)
        }
        got = self._set_up(asked)
        speeds = [each.frequency_hz / timing.frequency_hz for each in got.values()]
        delays_s = [each.delay_s for each in got.values()]
        if max(speeds) - min(speeds) > 1e-9 or max(delays_s) - min(delays_s) > DELAY.least:
            raise BenchError(
                f"{self.device.name}: the outputs have rounded their rates or delays differently, "
                "and would be out of step. Use generators of one model."
            )
        warning = output_setup.rate_warning(memory, waveform, timing)
        return Accepted(
            gains=tuple(
                got[output].amplitude_vpp / asked[output].amplitude_vpp if output in used else 1.0
                for output in range(len(waveform.peaks))
            ),
            speed=speeds[0],
            hold_s=1 / timing.rate_hz if memory.stepped else 0.0,
            purity=self._purity(waveform, is_coarse=bool(warning)),
            warnings=self._warnings() + ((warning,) if warning else ()),
        )

    def _load_sines(self, waveform: Waveform, used: list[int]) -> Accepted:
        leader = self._units[0]
        asked = {
            output: output_setup.sine_setup(sine, waveform.duration_s)
            for output, sine in enumerate(waveform.sines or ())
            if sine and output in used
        }
        fastest_hz = max(each.frequency_hz for each in asked.values())
        if leader.bursts and waveform.duration_s * fastest_hz > output_setup.MOST_CYCLES:
            raise InputError(
                f"{leader.link.name} counts out {output_setup.MOST_CYCLES} cycles at most. Keep "
                f"the run under {math.floor(output_setup.MOST_CYCLES / fastest_hz) - 5} s."
            )
        idle = OutputSetup(fastest_hz, output_setup.SMALLEST_VPP)
        got = self._set_up({output: asked.get(output, idle) for output in self._with_leader(used)})
        outputs = range(len(waveform.peaks))
        return Accepted(
            gains=tuple(
                got[k].amplitude_vpp / asked[k].amplitude_vpp if k in asked else 1.0
                for k in outputs
            ),
            sines=tuple(output_setup.played_sine(got[k]) if k in asked else None for k in outputs),
            not_tested=("phase: the generator plays its own sine, which has no sync marker",),
            purity=self._purity(waveform, is_coarse=False),
            warnings=self._warnings(),
        )

    def _purity(self, waveform: Waveform, *, is_coarse: bool) -> Purity:
        return purity_of(self._units, self._settings, max(waveform.peaks), is_coarse=is_coarse)

    def _with_leader(self, used: list[int]) -> list[int]:
        """The followers' trigger comes from a burst on the first unit, if only a silent one."""
        return used if used[0] < self._units[0].outputs else [0, *used]

    def _set_up(self, setups: dict[int, OutputSetup]) -> dict[int, OutputSetup]:
        self.off()
        leader = self._units[0]
        for unit in self._units:
            channels = [n for each, n in map(self._channels.__getitem__, setups) if each is unit]
            leads = unit is leader and len(self._units) > 1
            unit.check_can_play(channels, leads=leads, follows=unit is not leader)
        for unit in self._units:
            unit.reset()
            if unit is leader and len(self._units) > 1:
                unit.share_reference()
            if unit is not leader or self._settings.external_reference:
                _lock_to_reference(unit)
        got: dict[int, OutputSetup] = {}
        loaded: dict[Generator, list[int]] = {}
        for output in sorted(setups, reverse=True):
            unit, n = self._channels[output]
            got[output] = unit.load(n, setups[output], follows=unit is not leader)
            unit.raise_errors(f"setting up output {n}")
            loaded.setdefault(unit, []).insert(0, n)
        leader.join(loaded[leader], leads=len(loaded) > 1)
        leader.raise_errors("setting up its trigger")
        self._loaded = loaded
        return got

    def _confirm_playing(self) -> None:
        for unit, channels in self._loaded.items():
            for n in channels:
                if (state := unit.output_state(n)) != "ON":
                    raise BenchError(
                        f"{unit.link.name} has output {n} at '{state}' when it should be on. Check "
                        "for an overload, and that nobody else is using the instrument."
                    )
            unit.raise_errors("playing")

    def _warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(text for unit in self._units for text in unit.warnings))

    def _what_would_fit(self, waveform: Waveform, memory: Memory | None) -> str:
        name = self._units[0].link.name
        if memory is None:
            return (
                f"{name} is not a model that `hil` can upload to, so it plays only a steady sine "
                "with no harmonics or noise. Try `hil run steady`, or use another source."
            )
        fits_s = math.floor(10 * output_setup.longest_s(memory, waveform)) / 10
        widest_hz = math.floor(output_setup.widest_hz(memory, waveform))
        narrower = (
            f", or this length up to {widest_hz} Hz (fewer harmonics, or a lower sample rate)"
        )
        return (
            f"{name} cannot hold {waveform.duration_s:.1f} s of waveform, sync markers included, "
            f"up to {waveform.bandwidth_hz:.0f} Hz. Its {memory.points} points would fit "
            f"{fits_s:g} s{narrower if widest_hz >= _MARKER_HZ else ''}. A plain sine, as in "
            "`hil run steady`, may be longer."
        )


def _lock_to_reference(unit: Generator) -> None:
    for _ in range(_LOCK_TRIES):
        if unit.use_external_reference():
            return
        time.sleep(_LOCK_PAUSE_S)
    raise BenchError(
        f"{unit.link.name} did not lock to its 10 MHz input. Check that cable, or take the unit "
        "out of `followers` or `external_reference` in [source]."
    )


def _switch_off(unit: Generator) -> None:
    """Try twice: a first failure may only be how a dead connection shows itself."""
    try:
        _send_and_confirm_off(unit)
    except BenchError:
        _send_and_confirm_off(unit)


def _send_and_confirm_off(unit: Generator) -> None:
    channels = range(1, unit.outputs + 1)
    for n in channels:  # all of them before any question, which may go unanswered
        unit.switch(n, "OFF")
    for n in channels:
        if (state := unit.output_state(n)) != "OFF":
            raise BenchError(f"{unit.link.name} has output {n} at '{state}' after 'OFF'.")
