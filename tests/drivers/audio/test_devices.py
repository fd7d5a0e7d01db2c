import pytest

from drivers.audio.devices import SoundDevice, find_device
from drivers.errors import InputError

DEVICES = [
    SoundDevice(0, "Line In (Scarlett 4i4 USB Audio", "MME", 4, 0, 44_100),
    SoundDevice(1, "Line In (Scarlett 4i4 USB Audio)", "Windows WASAPI", 4, 0, 48_000),
    SoundDevice(2, "pulse", "ALSA", 32, 32, 48_000),
    SoundDevice(3, "pulse monitor", "ALSA", 2, 0, 48_000),
]


@pytest.mark.parametrize(
    ("name", "host_api", "index"),
    [
        ("pulse", None, 2),
        ("MONITOR", None, 3),
        ("scarlett", "wasapi", 1),
        ("Line In (Scarlett 4i4 USB Audio)", "MME", 0),
    ],
)
def test_a_whole_name_wins_over_a_part_of_one(name, host_api, index):
    assert find_device(DEVICES, name, host_api, "input").index == index


def test_an_ambiguous_name_lists_the_candidates():
    with pytest.raises(InputError, match=r"matches several.*MME.*WASAPI.*host_api"):
        find_device(DEVICES, "Scarlett", None, "input")


def test_an_input_is_no_output():
    with pytest.raises(InputError, match="No sound output is named 'Scarlett'"):
        find_device(DEVICES, "Scarlett", None, "output")
