"""`hil safe`."""

from hil.cli.common import BenchOption, TraceOption, choose_bench


def safe(bench_file: BenchOption = None, trace: TraceOption = None) -> None:
    """Switch the bench's outputs off, such as after a crash."""
    from hil.bench.rig import safe as make_safe

    print(make_safe(choose_bench(bench_file), trace=trace))
