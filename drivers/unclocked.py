"""What a device that no converter clocks must say of its own timing.

A converter's samples are on time or lost. A source that this computer paces can be late, and a
contact that arrives as messages is known only as far as the last of them. Times are the
acquirer's, counted from its first sample.
"""

from typing import Protocol, runtime_checkable


@runtime_checkable
class Paced(Protocol):
    """An acquirer that echoes a source which this computer paces."""

    def start_s(self) -> float:
        """Return when the first sample was due, by `time.perf_counter`."""

    @property
    def why_ignored(self) -> str:
        """What could make a healthy device take no notice of the source."""

    def lateness_s(self, from_s: float, to_s: float) -> float:
        """Return the worst lateness of the samples that were due in a span."""

    def lapse(self, from_s: float, to_s: float) -> str | None:
        """Return the cause and the fix, if a device may have been short of samples in a span."""


@runtime_checkable
class Reported(Protocol):
    """A contact's sensor that learns of it from messages."""

    known_until_s: float  # no change before this can still be on its way
    warnings: tuple[str, ...]

    def lapse(self, from_s: float, to_s: float) -> str | None:
        """Return the cause and the fix, if a change in a span may have been missed or mistimed."""

    def catch_up(self, until_s: float) -> None:
        """After the stream's end, wait until the contact is known as far as an instant."""
