"""What a bench can know about an acquirer under test. Every verdict on one follows from this.

Gain    A loop-back sees the source and the acquirer together. The acquirer's own error is what
        is seen, give or take the source's level tolerance, or the meter's once one has been read.
        Where the two count in different units, nothing is known until they are tied together.
Clock   Only the ratio of the two clocks is seen. The acquirer's own error is that ratio, give or
        take the source's clock tolerance. It counts in frequency, and is taken out of phase.
Delay   The sync signal passes through the acquirer, so its latency is never seen.
Phase   The lag of a filter looks like latency, so absolute phase needs a reference input. Without
        one, only phase between inputs counts, and a lead that the source cannot explain.
"""

import math

from drivers.channels import Channel
from hil.bench.rig import Rig
from hil.records import Figure, Record

# The lead that a source's own AC coupling may add at nominal frequency: a corner at 20 Hz.
_COUPLING_RAD = math.atan(20 / 50)
# An `input_gain` this near to a sound card's metered volts states those volts, and no divider.
_SAME_VOLTS = 1.25

LATENCY = "The acquirer's own latency, which cannot be told from the source's."


class Level(Record):
    """What is known of the level that reaches one input."""

    gain: float  # the acquirer's units for each source unit that is commanded
    tolerance_percent: Figure  # NaN if nothing is known
    hint: str  # what would narrow the tolerance

    @property
    def note(self) -> str:
        if math.isnan(self.tolerance_percent):
            return self.hint
        return f"The source's level is known only to ±{self.tolerance_percent:.3g} %. {self.hint}"


class UnderTest(Record):
    """All of it, for one play."""

    levels: dict[Channel, Level]
    clock_tolerance_ppm: float
    speed: float = 1.0  # the stimulus's seconds in a true second, as the source rounded its rate
    timed_on: Channel  # the channel whose phase the others are held against
    reference_input: int | None = None  # from 0: where that channel's output arrives directly
    source_phase_rad: float = 0.0  # how much phase the source itself may add

    @classmethod
    def of(
        cls, rig: Rig, channels: list[Channel], timed_on: Channel, speed: float, hold_s: float
    ) -> "UnderTest":
        # A source that plays in steps, each `hold_s` long, loses a little more of its level.
        droop_percent = 100 * (math.pi * hold_s * 1.1 * rig.bench.nominal_hz) ** 2 / 6
        levels = {name: known_level(rig, name) for name in channels}
        return cls(
            levels={
                name: each.model_copy(
                    update={"tolerance_percent": each.tolerance_percent + droop_percent}
                )
                for name, each in levels.items()
            },
            clock_tolerance_ppm=rig.clock_tolerance_ppm,
            speed=speed,
            timed_on=timed_on,
            reference_input=rig.bench.references.get(timed_on),
            source_phase_rad=_COUPLING_RAD * rig.source.device.ac_coupled,
        )

    def cautions(self, level_percent: float, clock_share: float) -> list[str]:
        """Say which tolerances take up half of these limits or more, and what would narrow them."""
        notes = [
            each.note
            for each in self.levels.values()
            if not each.tolerance_percent < level_percent / 2
        ]
        return notes + [clock_note(self.clock_tolerance_ppm)] * (
            1e-6 * self.clock_tolerance_ppm >= clock_share / 2
        )

    @property
    def not_tested(self) -> tuple[str, ...]:
        if self.reference_input is not None:
            return (LATENCY,)
        return (
            LATENCY,
            "The acquirer's absolute phase, because the lag of a filter looks like latency. To "
            "test it, also wire the source straight to a spare input, and name that input as "
            f"reference_input in [channels.{self.timed_on}].",
        )


def clock_note(tolerance_ppm: float) -> str:
    return (
        f"The source's clock is known only to ±{tolerance_ppm:.3g} ppm. To narrow that, check the "
        "source's clock: hil calibrate --clock host"
    )


def read_a_meter(channel: Channel) -> str:
    return (
        "read a meter during `hil calibrate --tone 20`, and give the reading as "
        f"`hil calibrate --meter {channel}=READING`"
    )


def known_level(rig: Rig, channel: Channel) -> Level:
    source, acquirer = rig.source.device, rig.acquirer.device
    wiring = rig.bench.wiring[channel]
    reading = rig.calibration.meter.get(channel) if rig.calibration else None
    # The meter's correction makes the source's level true, so the acquirer must not expect it.
    gain = wiring.input_gain / rig.level_correction(channel)
    gain_is_stated = "input_gain" in wiring.model_fields_set
    # Between two full scales, a stated tolerance vouches for a gain of 1.
    is_vouched_for = source.unit == acquirer.unit and wiring.scale_tolerance_percent is not None
    tolerance_percent = rig.scale_tolerance_percent(channel)
    hint = f"To narrow that, {read_a_meter(channel)}."
    if reading:
        hint = "To narrow that, use a better meter, and state it with --meter-tolerance."

    def unknown(why: str) -> Level:
        return Level(gain=gain, tolerance_percent=math.nan, hint=why)

    if source.unit == "FS" and acquirer.unit == "V" and not wiring.scale:
        if reading:
            volts = reading.per_output_unit
            if gain_is_stated and not 1 / _SAME_VOLTS < gain / volts < _SAME_VOLTS:
                return unknown(
                    f"The input_gain of {channel} mixes a divider with the sound card's volts. "
                    "Take it out, and read the meter at the acquirer's input."
                )
            gain = volts
        elif not gain_is_stated:
            return unknown(
                f"The sound card's level in volts is not known: {read_a_meter(channel)}."
            )
    elif not gain_is_stated and "FS" in (source.unit, acquirer.unit) and not is_vouched_for:
        return unknown(
            f"Nothing says what {channel} should read. In [channels.{channel}], state "
            f"input_gain, in the acquirer's {acquirer.unit} for each {source.unit} played."
        )
    return Level(gain=gain, tolerance_percent=tolerance_percent, hint=hint)
