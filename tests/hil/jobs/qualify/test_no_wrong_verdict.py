"""A source anywhere inside its stated tolerances never fails a good board or passes a bad one.

HIL_DRAWS=300 and pytest's -s give the counts in docs/figures.md.
"""

import collections
import math
import os

import numpy as np

import hil
from tests.support.benches import steady
from tests.support.users_board import bench_of

DRAWS = int(os.environ.get("HIL_DRAWS", "12"))
LIMITS = {
    "gain_error_percent": 0.5,
    "clock_error_ppm": 100,
    "offset_v": 0.005,
    "noise_rms_v": 0.001,
    "thd_db": -60,
    "sfdr_db": 60,
    "enob_bits": 10.5,
}
RUN_LIMITS = {"tve_percent": 0.5, "fe_hz": 0.006}


def draw(random):
    """Half of the boards are inside every limit. The others have one error of up to twice it."""
    stated = {
        "level_tolerance_percent": random.choice([0.02, 0.1, 0.3]),
        "clock_tolerance_ppm": random.choice([2, 20, 50]),
        "noise_rms_v": random.choice([1e-4, 5e-4]),
        "thd_db": random.choice([-90, -72]),
    }
    stated = {key: float(value) for key, value in stated.items()}
    # As often at the very edge of a tolerance as inside it.
    shares = np.clip(random.uniform(-2, 2, 4), -1, 1)
    source = {
        "percent": shares[0] * stated["level_tolerance_percent"],
        "ppm": shares[1] * stated["clock_tolerance_ppm"],
        "noise_v": abs(shares[2]) * stated["noise_rms_v"],
        "third_db": math.copysign(stated["thd_db"] + 20 * math.log10(abs(shares[3])), shares[3]),
        "stated": stated,
    }
    shares = random.uniform(0.05, 1, 5)
    if random.random() < 0.5:
        shares[random.integers(5)] += 1
    signs = random.choice([-1, 1], 3)
    board = {
        "percent": 0.5 * signs[0] * shares[0],
        "ppm": 100 * signs[1] * shares[1],
        "offset_v": 0.005 * signs[2] * shares[2],
        "noise_v": 0.001 * shares[3],
        "third_db": 60 - 20 * math.log10(shares[4]),
        "seed": int(random.integers(1 << 30)),
    }
    third_v = 2.5e-3 * shares[4] * (1 + board["percent"] / 100) / math.sqrt(2)
    enob_bits = math.log2(10 / math.sqrt(12) / math.hypot(board["noise_v"], third_v))
    is_inside = dict(zip(LIMITS, [*(shares <= 1), shares[4] <= 1, enob_bits >= 10.5], strict=True))
    return source, board, is_inside


def test_no_good_board_fails_and_no_bad_one_passes():
    counts = collections.Counter()
    for seed in range(DRAWS):
        source, board, is_inside = draw(np.random.default_rng(seed))
        result = hil.qualify(LIMITS, bench_of(source, board))
        counts["qualify", all(is_inside.values()), str(result.outcome)] += 1
        for check in result.checks:
            counts["check", bool(is_inside[check.quantity]), str(check.outcome)] += 1

        # Noise would add to the errors of a run, so that its truth would not be known.
        source |= {"noise_v": 0, "third_db": 0}
        bench = bench_of(source, {key: board[key] for key in ("percent", "ppm", "offset_v")})
        result = hil.run(steady(1, 60.0, limits=RUN_LIMITS), bench, estimators="tone-fit")
        is_good = is_inside["gain_error_percent"] and is_inside["clock_error_ppm"]
        counts["run", bool(is_good), str(result.outcome)] += 1

    print(*sorted(counts.items()), sep="\n")
    for kind in ("qualify", "check", "run"):
        assert counts[kind, True, "fail"] == counts[kind, False, "pass"] == 0
        assert counts[kind, True, "pass"] > 0 < counts[kind, False, "fail"]
    assert not any(outcome == "error" for _, _, outcome in counts)
