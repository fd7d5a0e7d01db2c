"""The papers' filters against general Kalman libraries, on the same models and samples."""

import numpy as np
import simdkalman

import estimators
from tests.benchmarks import numba_ukf
from tests.benchmarks.timing import Row, in_blocks, mains, race
from tests.support import plain_filters as plain

SAME = 1e-6
QIAN = {"sample_rate_hz": 6000, "nominal_hz": 60, "tuning": "paper"}
ELEVEN_STATES = {
    "sample_rate_hz": 720,
    "nominal_hz": 60,
    "tuning": "paper",
    "harmonics": (2, 3, 4, 5),
}


def _one_stream(name, reference, to_angle, least_ratio):
    samples = mains(6000, 59.5, 1)
    (ours_s, peer_s), (blocks, states) = race(
        lambda: in_blocks(name, samples, 0.1, **QIAN), lambda: reference(samples, 6000, 60)
    )
    error_hz = estimators.join(blocks).frequency_hz - to_angle(states[:, 0]) * 6000 / (2 * np.pi)
    work = f"{name}, paper tuning, one stream in 0.1 s blocks"
    return Row(work, "filterpy", peer_s / ours_s, least_ratio, np.abs(error_hz).max(), SAME, "Hz")


def ukf_one_stream():
    return _one_stream("ukf", plain.qian_ukf, np.asarray, 70)


def ukf_many_streams():
    """filterpy's cost is the same for each stream, so it is timed on four."""
    samples = mains(6000, 59.5, 0.2, streams=(2048,))
    (ours_s, peer_s), (blocks, states) = race(
        lambda: in_blocks("ukf", samples, 0.1, **QIAN),
        lambda: np.array([plain.qian_ukf(stream, 6000, 60) for stream in samples[:4]]),
    )
    error_hz = estimators.join(blocks).frequency_hz[:4] - states[..., 0] * 6000 / (2 * np.pi)
    ratio = (peer_s / 4) / (ours_s / 2048)
    work = "ukf, paper tuning, 2,048 streams"
    return Row(work, "filterpy", ratio, 1800, np.abs(error_hz).max(), SAME, "Hz")


def _against_numba(work, samples, least_ratio):
    """The first turn compiles the peer, and only the quickest counts."""
    (ours_s, peer_s), (blocks, states) = race(
        lambda: in_blocks("ukf", samples, 0.1, **QIAN),
        lambda: numba_ukf.in_blocks(samples, 600, 6000, 60),
    )
    peer_hz = np.hstack(states)[..., 0] * 6000 / (2 * np.pi)
    difference = np.abs(estimators.join(blocks).frequency_hz - peer_hz).max()
    return Row(work, "Numba", peer_s / ours_s, least_ratio, difference, SAME, "Hz")


def ukf_one_stream_against_numba():
    """We lose this one. The row holds the size of the loss."""
    work = "ukf, paper tuning, one stream in 0.1 s blocks"
    return _against_numba(work, mains(6000, 59.5, 5, streams=(1,)), 0.05)


def ukf_many_streams_against_numba():
    work = "ukf, paper tuning, 2,048 streams"
    return _against_numba(work, mains(6000, 59.5, 0.2, streams=(2048,)), 1)


def ekf_one_stream():
    return _one_stream("ekf", plain.qian_ekf, np.asarray, 10)


def reset_ekf_one_stream():
    return _one_stream("reset-ekf", plain.balaban_ekf, lambda c: np.arccos(c / 2), 10)


def _phasor_difference(out, states):
    """Compare the fundamental over as many streams as the peer ran."""
    rotating = np.sqrt(2) * out.phasor[: len(states)] * np.exp(2j * np.pi * 60 * out.time_s)
    return np.abs(rotating - (states[..., 0] + 1j * states[..., 1])).max()


def _phasor_kf_against_filterpy(work, samples, least_ratio):
    """filterpy's cost is the same for each stream, so it is timed on one."""
    (ours_s, peer_s), (out, states) = race(
        lambda: estimators.create("phasor-kf", **ELEVEN_STATES).process(samples),
        lambda: plain.pankajakshan_kf(samples[0], 720, 60, ELEVEN_STATES["harmonics"]),
    )
    ratio, difference = peer_s / (ours_s / len(samples)), _phasor_difference(out, states[None])
    return Row(work, "filterpy", ratio, least_ratio, difference, SAME, "pu")


def phasor_kf_one_stream():
    work = "phasor-kf, 11 states, one stream of 50 s"
    return _phasor_kf_against_filterpy(work, mains(720, 60, 50, streams=(1,)), 400)


def phasor_kf_against_filterpy():
    work = "phasor-kf, 11 states, 12 streams of 30 s"
    return _phasor_kf_against_filterpy(work, mains(720, 60, 30, streams=(12,)), 300)


def phasor_kf_against_simdkalman():
    """simdkalman gets a batch, which is where it is quickest, and is asked for states alone."""
    samples = mains(720, 60, 5, streams=(128,))
    F, H, Q, R, P = plain.pankajakshan_model(720, 60, ELEVEN_STATES["harmonics"], 1000.0)
    peer = simdkalman.KalmanFilter(F, Q, H, R)
    wanted = {"smoothed": False, "filtered": True, "covariances": False, "observations": False}
    (ours_s, peer_s), (out, result) = race(
        lambda: estimators.create("phasor-kf", **ELEVEN_STATES).process(samples),
        lambda: peer.compute(samples, 0, np.zeros(len(F)), P, **wanted),
    )
    difference = _phasor_difference(out, result.filtered.states.mean)
    work = "phasor-kf, 11 states, 128 streams of 5 s"
    return Row(work, "simdkalman", peer_s / ours_s, 20, difference, SAME, "pu")


def taylor_kf():
    samples = mains(400, 49.8, 60, snr_db=100)
    settings = {"sample_rate_hz": 400, "nominal_hz": 50, "tuning": "paper"}
    (ours_s, peer_s), (out, c) = race(
        lambda: estimators.create("taylor-kf", **settings).process(samples),
        lambda: plain.wu_kf(samples, 400, 50),
    )
    error_hz = out.frequency_hz - 50 - (c[:, 1] / c[:, 0]).imag / (2 * np.pi * 0.04)
    work = "taylor-kf, paper tuning, a steady 60 s"
    return Row(work, "filterpy", peer_s / ours_s, 100, np.abs(error_hz).max(), SAME, "Hz")
