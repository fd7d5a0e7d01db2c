"""A meter in a run: its readings go to a file as they come, and are scored once all is known."""

import tempfile
import zlib
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from drivers.errors import InputError
from estimators import Estimates
from hil.files import writing_to
from hil.jobs.run.meter_score import MeterScore
from hil.jobs.run.result import METER
from hil.jobs.run.store import READINGS_FILE, Manifest
from hil.loop.meter.transcript import ABSURD, Rows, row_type
from hil.loop.meter.wired import observe_meter
from hil.loop.playback import Playback
from hil.loop.snapshot import History, Track
from hil.scenarios.truth import Truth

_BATCH_ROWS = 4096


class MeterLog:
    def __init__(
        self, playback: Playback, truth: Truth, folder: Path | None, stack: ExitStack
    ) -> None:
        """The file stays open until `stack` closes."""
        self._path = folder / READINGS_FILE if folder else Path(tempfile.gettempdir())
        with writing_to(self._path):
            self.file: IO[bytes] = stack.enter_context(
                self._path.open("w+b") if folder else tempfile.TemporaryFile()  # noqa: SIM115
            )
        settings = playback.rig.bench.meter
        finely = bool(settings and settings.max_latency_s)
        self.observer = observe_meter(playback, truth, self._keep, finely=finely)
        self.crc32 = 0
        self._truth = truth
        self._live: MeterScore | None = None
        self._history = History()
        self._unshown: list[Rows] | None = None  # kept only once somebody is watching
        self._refresh_s = 0.0

    def tracks(self, streams: tuple[str, ...], now_s: float) -> tuple[Track, ...]:
        """Return its readings for a live view, on the time that is known so far."""
        if now_s <= 0 or self._unshown is None:
            self._unshown = (self._unshown or [])[-20:]
            return ()
        if now_s >= self._refresh_s:
            known, self._refresh_s = self.observer.transcript(), now_s + 1
            known = known.model_copy(update={"played_until_s": 0.0})
            if not self._live or bool(self._live.known.clock) != bool(known.clock):
                self._live, self._history = MeterScore(self._truth.scenario, known), History()
            self._live.known = known
        live = self._live
        assert live is not None
        # The last row stands for each stream that the meter lacks.
        rows = [live.streams.index(s) if s in live.known.reported else -1 for s in streams]
        if self._unshown:
            self._history.add(_on_rows(live.add(np.concatenate(self._unshown)), rows))
            self._unshown = []
        worst = {name: np.append(each, np.nan)[rows] for name, each in live.worst.items()}
        worst |= {name: live.worst[name][[0] * len(rows)] for name in ("fe_hz", "rfe_hz_per_s")}
        return (replace(self._history.track(METER, worst), has_tve=live.known.has_tve),)

    def _keep(self, rows: Rows) -> None:
        data = rows.tobytes()
        with writing_to(self._path):
            self.file.write(data)
            self.file.flush()
        self.crc32 = zlib.crc32(data, self.crc32)
        if self._unshown is not None:
            self._unshown.append(rows)


def _on_rows(estimates: Estimates, rows: list[int]) -> Estimates:
    first = [0] * len(rows)
    phasor = np.vstack([estimates.phasor, np.full(len(estimates.time_s), np.nan)])[rows]
    is_drawable = ~(np.abs(phasor) > ABSURD) & (np.abs(estimates.frequency_hz[first]) < ABSURD)
    return Estimates(
        estimates.time_s,
        estimates.frequency_hz[first],
        estimates.rocof_hz_per_s[first],
        phasor,
        estimates.valid[first] & is_drawable,
    )


def score_readings(file: IO[bytes], manifest: Manifest) -> MeterScore:
    assert manifest.meter is not None
    score, crc32 = MeterScore(manifest.scenario, manifest.meter), 0
    kind = row_type(len(manifest.meter.streams))
    file.seek(0)
    while data := file.read(_BATCH_ROWS * kind.itemsize):
        crc32 = zlib.crc32(data, crc32)
    if crc32 != manifest.readings_crc32 and not manifest.error:
        raise _damaged(file.name)
    file.seek(0)
    while not manifest.error and (data := file.read(_BATCH_ROWS * kind.itemsize)):
        score.add(np.frombuffer(data, kind, len(data) // kind.itemsize))
    score.finish()
    return score


def score_saved_readings(folder: Path, manifest: Manifest) -> MeterScore:
    try:
        with (folder / READINGS_FILE).open("rb") as file:
            return score_readings(file, manifest)
    except OSError:
        raise _damaged(folder / READINGS_FILE) from None


def _damaged(path: object) -> InputError:
    return InputError(
        f"{path}: damaged: it does not hold the readings that the run saved. Restore it, or "
        "measure again."
    )
