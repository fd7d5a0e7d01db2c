"""Play a recording through a bench, and see how faithfully it comes back."""

from hil.replay.stimulus import RecordStimulus, record_stimulus

__all__ = ["RecordStimulus", "record_stimulus"]
