"""What a bench generator may add to the waveform that it is given."""

from collections.abc import Sequence

from drivers.emulators import EMULATED
from drivers.interfaces import Purity
from drivers.visa.generator import DELAY, Generator
from drivers.visa.settings import VisaSettings

# Each is a fixed part in volts, and a share of the peak that is played.
_NOISE_RMS = (1e-4, 5e-5)  # the share is about one step of a 14-bit converter
_OFFSET = (2e-3, 5e-3)
_GLITCH_SHARE = 0.008  # one step of a code's high byte, where that may not be a newline
_CROSSTALK_DB = -80.0
_SKEW_S = 2e-8  # between the outputs of one unit
_FLATNESS_DB, _COARSE_FLATNESS_DB = 0.1, 3.0


def purity_of(
    units: Sequence[Generator], settings: VisaSettings, peak_v: float, *, is_coarse: bool
) -> Purity:
    """`is_coarse` says that the waveform had to be stored at a low rate."""
    noise_rms_v, offset_v = (fixed + share * peak_v for fixed, share in (_NOISE_RMS, _OFFSET))
    if all(EMULATED in unit.identity.serial_number for unit in units):
        offset_v = 1e-3  # an emulator's is only the rounding of its settings
    return Purity(
        noise_rms=noise_rms_v if settings.noise_rms_v is None else settings.noise_rms_v,
        thd_db=settings.thd_db or max(unit.thd_db for unit in units),
        offset=offset_v if settings.offset_v is None else settings.offset_v,
        crosstalk_db=_CROSSTALK_DB,
        skew_s=DELAY.least if len(units) > 1 else _SKEW_S,
        flatness_db=_COARSE_FLATNESS_DB if is_coarse else _FLATNESS_DB,
        glitch_share=_GLITCH_SHARE
        * any(unit.memory and unit.memory.newline_ends_upload for unit in units),
    )
