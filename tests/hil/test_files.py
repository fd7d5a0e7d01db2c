import pytest

from drivers.errors import InputError
from hil.bench.file import Bench, load_bench
from hil.files import drafted, read_stored, read_toml, write_whole
from hil.scenarios.model import Scenario
from tests.support.benches import write

SIM = '[acquirer]\ndriver = "sim"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them_read_the_same(tmp_path, encoding, line_end):
    text = "# 8° lead\nnominal_hz = 50\n" + SIM + "gain = 1.02\n"
    (tmp_path / "b.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    bench = read_toml(tmp_path / "b.toml", Bench)
    assert (bench.nominal_hz, bench.acquirer.gain) == (50, 1.02)


def test_an_empty_bench_file_is_not_taken_for_the_simulated_bench(tmp_path):
    with pytest.raises(InputError, match=r"bench\.toml is empty"):
        load_bench(write(tmp_path, "# nothing\n"))


def test_a_legacy_code_page_is_named_by_line(tmp_path):
    (tmp_path / "b.toml").write_bytes("seed = 1\n# 8° lead\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"b\.toml: line 2 is not UTF-8"):
        read_toml(tmp_path / "b.toml", Bench)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIM + "gian = 1", "unknown key 'acquirer.gian'. Did you mean 'gain'"),
        ("[aquirer]", "Did you mean 'acquirer'"),
        ('[source]\ndriver = "adio"', "'source.driver' cannot be 'adio'. Did you mean 'audio'"),
        ('[source]\ndriver = "audio"\ndevise = "x"', "Did you mean 'device'"),
        ('[source]\ndevice = "x"', "needs the key 'driver'"),
        ('[source]\ndrivr = "audio"', "needs the key 'driver'"),
        ('[acquirer]\ndriver = "audio"', "'acquirer.device' is missing"),
        (SIM + "nominal_hz = 50", "Move it to the top"),
        (SIM + "gain = true", "'acquirer.gain' is true"),
        (SIM + 'gain = "1.02"', "'acquirer.gain' is \"1.02\""),
        (SIM + "gain = 1,02", "not valid TOML.*line 3"),
        (SIM + "gain = nan", "'acquirer.gain' is NaN"),
        (SIM + "bits = 7", "equal to 8"),
        ("nominal_hz = 55", "50 or 60"),
        ("[channels.Va]", "Did you mean 'VA'"),
        ("[channels.VA]\nscael = 3", "Did you mean 'scale'"),
        ("[channels.VA]\n[channels.VB]\noutput = 1", "VA and VB share output 1"),
        ("[channels.IA]\namplifier = true\nscale = 9", "must state peak_limit, continuous_rms"),
        ('[source]\ndriver = "audio"\ndevice = "x"\n' + SIM, "no wire joins"),
    ],
)
def test_a_bad_bench_file_names_the_file_the_key_and_the_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=r"bench\.toml: .*" + message):
        read_toml(write(tmp_path, text), Bench)


def test_segments_are_counted_from_one(tmp_path):
    text = "[[segment]]\nduration_s = 1\n[[segment]]\nduration_s = 1\nam = { dept = 0.1 }"
    with pytest.raises(InputError, match=r"'segment\[2\]\.am\.dept'\. Did you mean 'depth'"):
        read_toml(write(tmp_path, text), Scenario)


def test_a_name_too_long_is_bad_input_and_no_full_disk(tmp_path):
    with pytest.raises(InputError, match="Choose another place"):
        write_whole(tmp_path / ("x" * 300), "")


def test_another_kind_of_file_is_not_called_damaged(tmp_path):
    with pytest.raises(InputError, match="not a file that hil-bench saved"):
        read_stored(write(tmp_path, "station,device,1999"), newest_version=1)


def test_a_write_that_fails_leaves_the_old_file_and_no_draft(tmp_path):
    def fail(path):
        with drafted(path) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    path = write(tmp_path, "old")
    with pytest.raises(KeyboardInterrupt):
        fail(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
