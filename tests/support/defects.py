"""The default estimator with one defect planted in it, as `tests.support.defects:NAME`."""

from dataclasses import replace

import numpy as np

import estimators


class _Defective:
    def __init__(self, settings, before, after):
        self._sound = estimators.create(estimators.DEFAULT, **settings)
        self._before, self._after = before, after

    def process(self, samples):
        return self._after(self._sound.process(self._before(samples)))


def _planted(before=lambda samples: samples, after=lambda out: out):
    return lambda **settings: _Defective(settings, before, after)


def _changed(**changes):
    return _planted(after=lambda out: replace(out, **{k: f(out) for k, f in changes.items()}))


def _without(out, unwanted):
    fields = out.time_s, out.frequency_hz, out.rocof_hz_per_s, out.phasor, out.valid
    return estimators.Estimates(*(field[..., ~unwanted] for field in fields))


def _with_memory(quantity, weight):
    """Mix `weight` of the last report into each: a lag if positive, an overshoot if negative."""

    def factory(**settings):
        last = []

        def after(out):
            if not out.time_s.size:
                return out
            parts = {"magnitude": np.abs(out.phasor), "turn": out.phasor / np.abs(out.phasor)}
            now = parts[quantity]
            before = np.concatenate([last.pop() if last else now[..., :1], now[..., :-1]], axis=-1)
            last.append(now[..., -1:])
            mixed = now + weight * (before - now)
            return replace(out, phasor=out.phasor * mixed / now)

        return _Defective(settings, lambda samples: samples, after)

    return factory


def buffered(**settings):
    """Takes its samples in packets of 48, so that some reports wait for the next."""
    held = []

    def before(samples):
        waiting = np.concatenate([*held, samples], axis=-1)
        whole = waiting.shape[-1] // 48 * 48
        held[:] = [waiting[..., whole:]]
        return waiting[..., :whole]

    return _Defective(settings, before, lambda out: out)


def every_sample(sample_rate_hz, nominal_hz):
    return estimators.create(
        "dft", sample_rate_hz=sample_rate_hz, nominal_hz=nominal_hz, report_rate_hz=sample_rate_hz
    )


stretched_frequency = _changed(frequency_hz=lambda out: 60 + 1.003 * (out.frequency_hz - 60))
compressed = _changed(phasor=lambda out: out.phasor * (1.06 - 0.06 * np.abs(out.phasor)))
distorting = _planted(before=lambda samples: samples + 0.2 * samples**2)
flat_magnitude = _changed(phasor=lambda out: out.phasor / np.abs(out.phasor))
reversed_rocof = _changed(rocof_hz_per_s=lambda out: -out.rocof_hz_per_s)
late_frequency = _changed(frequency_hz=lambda out: out.frequency_hz - 0.015 * out.rocof_hz_per_s)
late_magnitude = _with_memory("magnitude", 0.4)
late_angle = _with_memory("turn", 0.4)
ringing_magnitude = _with_memory("magnitude", -0.8)
ringing_angle = _with_memory("turn", -0.8)
invalid_once = _changed(valid=lambda out: out.valid & (out.time_s != 1))
nan_once = _changed(rocof_hz_per_s=lambda out: np.where(out.time_s == 1, np.nan, 0 * out.valid))
missing_once = _planted(after=lambda out: _without(out, out.time_s == 1))
mute = _planted(after=lambda out: _without(out, out.time_s >= 0))
