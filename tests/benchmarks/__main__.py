"""`python -m tests.benchmarks [WORD]`: print our speed as ratios to peers, on one thread.

Exits with 1 if a ratio falls short or the two sides disagree. WORD picks benchmarks by name.
"""

import os
import sys

# This must come before numpy loads.
os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")

from tests.benchmarks import filters, product, recordings, relay

BENCHMARKS = (
    filters.ukf_one_stream,
    filters.ukf_many_streams,
    filters.ukf_one_stream_against_numba,
    filters.ukf_many_streams_against_numba,
    filters.ekf_one_stream,
    filters.reset_ekf_one_stream,
    filters.phasor_kf_one_stream,
    filters.phasor_kf_against_filterpy,
    filters.phasor_kf_against_simdkalman,
    filters.taylor_kf,
    product.default_estimator,
    product.default_estimator_live,
    product.long_recording,
    product.live_load,
    product.start_up,
    recordings.reading_csv,
    recordings.reading_ascii_comtrade,
    recordings.analyzing_ten_million_rows,
    recordings.analyzing_ten_minutes_of_audio,
    recordings.analyzing_a_small_record,
    relay.reporting_on_a_plan,
)
LINE = "{:52} {:25} {:>9} {:>9} {:>11}  {}"


def main(word=""):
    chosen = [benchmark for benchmark in BENCHMARKS if word in benchmark.__name__]
    if not chosen:
        return f"Choose from: {', '.join(benchmark.__name__ for benchmark in BENCHMARKS)}."
    print(LINE.format("Work", "Against", "Speed", "At least", "Difference", ""))
    all_hold = True
    for benchmark in chosen:
        row = benchmark()
        all_hold &= row.holds
        speeds = f"{row.ratio:.{0 if row.ratio >= 20 else 2}f}x", f"{row.least_ratio:g}x"
        difference = f"{row.difference:.0e} {row.unit}" if row.unit else ""
        verdict = "ok" if row.holds else "MISSED"
        print(LINE.format(row.work, row.against, *speeds, difference, verdict), flush=True)
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:2]))
