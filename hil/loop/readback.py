"""A channel as it comes back."""

from hil.bench.calibration.response import Response
from hil.records import Record


class Readback(Record):
    """Where a channel comes back, and how it is brought to per unit."""

    input: int  # from 0
    per_unit: float  # the acquirer's units for 1 pu, by the bench file
    response: Response | None  # what the calibration found beyond that, if it is to be undone
