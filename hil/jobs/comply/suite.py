"""Which tests to run, and under what conditions."""

import math
from collections.abc import Sequence
from typing import Self

from drivers.channels import CURRENTS, VOLTAGES, Channel
from drivers.errors import InputError, suggest
from hil.checks.accuracy import POSITIVE_SEQUENCES
from hil.jobs.comply.limits import REPORT_RATES_HZ, PmuClass, Requirements, Test
from hil.records import Record

_CLASSES: tuple[PmuClass, ...] = ("P", "M")
_LOWEST_RATE_HZ, _HIGHEST_RATE_HZ = 400, 48_000


class Suite(Record):
    """The conditions of one run of the tests. `checked` makes one from what a user asked for."""

    classes: tuple[PmuClass, ...]
    tests: tuple[Test, ...]
    nominal_hz: float
    report_rate_hz: float
    sample_rate_hz: float
    phases: int
    snr_db: float | None  # of the noise added to each phase, against 1 pu
    quick: bool  # fewer and shorter points than the standard asks for
    seed: int
    on_meter: bool = False  # which samples for itself, and is played every wired channel

    @classmethod
    def checked(
        cls,
        *,
        classes: Sequence[str] = _CLASSES,
        tests: Sequence[str] | None = None,
        nominal_hz: float = 60,
        report_rate_hz: float | None = None,
        sample_rate_hz: float = 6000,
        phases: int = 1,
        snr_db: float | None = None,
        quick: bool = False,
        seed: int = 0,
    ) -> Self:
        if nominal_hz not in REPORT_RATES_HZ:
            raise InputError(f"The nominal frequency must be 50 or 60 Hz, not {nominal_hz:g}.")
        rates_hz = REPORT_RATES_HZ[int(nominal_hz)]
        if report_rate_hz is not None and report_rate_hz not in rates_hz:
            raise InputError(
                f"The standard's reporting rates at {nominal_hz:g} Hz are "
                f"{', '.join(map(str, rates_hz))}, not {report_rate_hz:g}."
            )
        if not _LOWEST_RATE_HZ <= sample_rate_hz <= _HIGHEST_RATE_HZ:
            raise InputError(
                f"The sample rate must be from {_LOWEST_RATE_HZ} to {_HIGHEST_RATE_HZ} Hz, "
                f"not {sample_rate_hz:g}."
            )
        if phases not in (1, 3):
            raise InputError(f"The number of phases must be 1 or 3, not {phases}.")
        if snr_db is not None and not 0 <= snr_db < math.inf:
            raise InputError(f"The SNR must be 0 dB or more, not {snr_db:g}. Omit it for no noise.")
        if seed < 0:
            raise InputError(f"The seed must be 0 or more, not {seed}.")
        chosen_classes = _chosen("class", [name.upper() for name in classes], _CLASSES)
        chosen_tests = _chosen("test", list(Test) if tests is None else tests, list(Test))
        return cls(
            classes=tuple(name for name in _CLASSES if name in chosen_classes),
            tests=tuple(test for test in Test if test in chosen_tests),
            nominal_hz=nominal_hz,
            report_rate_hz=report_rate_hz or nominal_hz,
            sample_rate_hz=sample_rate_hz,
            phases=phases,
            snr_db=snr_db,
            quick=quick,
            seed=seed,
        )

    @property
    def requirements(self) -> list[Requirements]:
        return [Requirements(name, self.nominal_hz, self.report_rate_hz) for name in self.classes]

    def channels(self, test: Test) -> tuple[Channel, ...]:
        return (CURRENTS if test is Test.CURRENT else VOLTAGES)[: self.phases]

    def stream(self, test: Test) -> str:
        """Name what a test scores: one channel, or the positive sequence of three."""
        channels = self.channels(test)
        return next((k for k, v in POSITIVE_SEQUENCES.items() if v == channels), channels[0])

    @property
    def noise(self) -> str:
        return "no added noise" if self.snr_db is None else f"{self.snr_db:g} dB SNR"

    @property
    def conditions(self) -> str:
        """The conditions in words."""
        if self.on_meter:
            return f"{self.nominal_hz:g} Hz, with the limits for {self.report_rate_hz:g} reports/s"
        return (
            f"{self.nominal_hz:g} Hz, {self.report_rate_hz:g} reports/s, "
            f"{self.sample_rate_hz:g} samples/s, "
            f"{'one phase' if self.phases == 1 else 'three phases'}, {self.noise}"
        )


def _chosen(what: str, names: Sequence[str], choices: Sequence[str]) -> Sequence[str]:
    for name in names:
        if name not in choices:
            raise InputError(f"There is no {what} '{name}'. {suggest(name, choices)}")
    if not names:
        raise InputError(f"Name at least one {what}: {', '.join(choices)}.")
    return names
