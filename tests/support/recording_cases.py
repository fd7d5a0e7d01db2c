"""Small recordings, each of a kind that is easily misread. Events start at 0.2 s, at 50 Hz."""

import struct

import numpy as np

RATE = 2400
NAMES = ["VA", "VB", "VC", "IA", "IB", "IC"]
UNITS = ["V"] * 3 + ["A"] * 3
TURN = np.exp(2j * np.pi / 3)
CASES = {}


def case(write):
    CASES[write.__name__] = write
    return write


# Signals


def polar(size, degrees=0.0):
    return size * np.exp(1j * np.radians(degrees))


def phases(positive, negative=0, zero=0, about="A"):
    """Return A, B and C from sequence parts. `about` turns a pattern of A's into B's or C's."""
    k = "ABC".index(about)
    order = np.arange(3)
    return positive * TURN**-order + negative * TURN ** (order + k) + zero * TURN**-k


VOLTS, LOAD = phases(63.5), phases(polar(1, -20))
HEALTHY = (VOLTS, LOAD)


def fault(kind, about="A", amperes=4.0, dip=0.25):
    """Return (V, I) of a textbook fault. About A, the kinds are AG, BC, BCG and ABC."""
    negative, zero = {"LG": (1, 1), "LL": (-1, 0), "LLG": (-0.6, -0.4), "LLL": (0, 0)}[kind]
    shape = phases(1, negative, zero, about)
    return VOLTS - 63.5 * dip * shape, LOAD + polar(amperes, -80) * shape


def times(seconds, rate=RATE):
    return np.arange(round(seconds * rate)) / rate


def sine(phasors, t, hz=50.0):
    return np.sqrt(2) * np.real(np.reshape(phasors, (-1, 1)) * np.exp(2j * np.pi * hz * t))


def states(*steps, first=HEALTHY, seconds=0.6, tau=0.02, noise=0.001):
    """Return six rows that pass through (time, (V, I)) steps. The currents do not jump."""
    t = times(seconds)
    x = sine(np.concatenate(first), t)
    for start, state in steps:
        at = round(start * RATE)
        new = sine(np.concatenate(state), t[at:])
        new[3:] += (x[3:, at] - new[3:, 0])[:, None] * np.exp(-(t[at:] - start) / tau)
        x[:, at:] = new
    scale = np.array([63.5] * 3 + [1] * 3)[:, None]
    return x + noise * scale * np.random.default_rng(1).standard_normal(x.shape)


def ground_fault():
    """AG from 0.2 to 0.4 s."""
    return states((0.2, fault("LG")), (0.4, HEALTHY))


# Writers


def comtrade(path, x, names=NAMES, units=UNITS, rate=RATE, hz=50, edit=lambda text: text):
    steps = np.abs(x).max(axis=1) / 32000
    lines = ["CASE,1,1999", f"{len(x)},{len(x)}A,0D"]
    for n, (name, unit, step) in enumerate(zip(names, units, steps, strict=True), 1):
        lines.append(f"{n},{name},,,{unit},{step:.8g},0,0,-32767,32767,1,1,S")
    stamp = "01/02/2026,10:00:00.000000"
    lines += [str(hz), "1", f"{rate},{x.shape[1]}", stamp, stamp, "ASCII", "1", ""]
    path.with_suffix(".cfg").write_bytes(edit("\r\n".join(lines)).encode())
    n = np.arange(x.shape[1])
    rows = np.column_stack([n + 1, n * 1e6 / rate, (x / steps[:, None]).T])
    np.savetxt(path.with_suffix(".dat"), np.round(rows), "%d", ",")


def table(path, head, columns):
    np.savetxt(
        path.with_suffix(".csv"), np.column_stack(columns), "%.7g", ",", header=head, comments=""
    )


def wav(path, riff_size=None, data_size=None):
    """Two seconds of 49.9 Hz at 8 kHz: 16,000 samples, 0.25 of full scale RMS."""
    data = (32768 * sine(0.25, times(2, 8000), 49.9)[0]).astype("<i2").tobytes()
    riff_size = 36 + len(data) if riff_size is None else riff_size
    data_size = len(data) if data_size is None else data_size
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 8000, 16000, 2, 16)
    head = (
        struct.pack("<4sI4s", b"RIFF", riff_size, b"WAVE")
        + form
        + struct.pack("<4sI", b"data", data_size)
    )
    path.with_suffix(".wav").write_bytes(head + data)


def tone(t):
    """49.9 Hz, 2 V RMS."""
    return sine(2, t, 49.9)[0]


# Fault types


@case
def ground_without_zero_sequence(path):
    """A machine meets negative sequence at another angle than positive, so AB looks lopsided."""
    volts = fault("LL", "C", dip=0.42)[0]
    amperes = LOAD + polar(4, -100) * phases(1, polar(-1.2, 38), about="C")
    comtrade(path, states((0.2, (volts, amperes))))


@case
def ground_from_ct_mismatch(path):
    x = states((0.2, fault("LLL", amperes=8, dip=0.7)))
    x[3:] *= np.array([[1.05], [1], [0.95]])
    comtrade(path, x)


@case
def decaying_three_phase(path):
    """A small generator: the current dies away within a cycle, under a DC offset."""
    x, t = states((0.2, (0.03 * VOLTS, LOAD))), times(0.4)
    alternating = sine(phases(polar(1, -85)), t) * (1.2 + 11 * np.exp(-t / 0.008))
    x[3:, -len(t) :] = alternating + (x[3:, -len(t)] - alternating[:, 0])[:, None] * np.exp(
        -t / 0.015
    )
    comtrade(path, x)


@case
def one_phase_named_two(path):
    """AG behind a neutral resistor, with the machine's negative sequence at another angle."""
    volts = VOLTS - 63.5 * phases(0.05, 0.04, 0.04)
    amperes = LOAD + polar(0.8, -30) * phases(1, polar(1.2, 42), polar(2, 20))
    comtrade(path, states((0.2, (volts, amperes))))


@case
def small_ground_fault(path):
    volts = VOLTS - 63.5 * phases(0.01, 0.01, 0.01)
    comtrade(path, states((0.2, (volts, LOAD + polar(0.1, -10) * phases(1, 1, 1)))))


@case
def ct_saturation(path):
    """BC, where the core of B's transformer fills and its output drops to nothing."""
    x, flux = states((0.2, fault("LL", amperes=10, dip=0.4)), tau=0.05), 0.0
    for n, amperes in enumerate(x[4].copy()):
        filled = np.clip(flux + amperes / RATE, -0.06, 0.06)
        x[4, n], flux = (filled - flux) * RATE, filled
    comtrade(path, x)


@case
def evolving_fault(path):
    comtrade(
        path, states((0.2, fault("LG", "B")), (0.3, fault("LLG", "C", 9, 0.5)), (0.4, HEALTHY))
    )


@case
def residual_channel_only(path):
    """An earth fault on an unearthed feeder. Only the core-balance transformer sees it."""
    x = states()[3:]
    residual = sine(0.1, times(0.6)) * (times(0.6) >= 0.2) + (x[:1] - sine(LOAD[0], times(0.6)))
    comtrade(path, np.vstack([x, residual]), ["IA", "IB", "IC", "3I0"], ["A"] * 4)


@case
def weak_infeed(path):
    """BCG, seen from an end with no source: the voltages fall, and only zero sequence flows."""
    volts = VOLTS * np.array([1.05, 0.1, 0.1])
    comtrade(path, states((0.2, (volts, 0.5 * LOAD + polar(0.8, 100)))))


@case
def soft_start(path):
    """A simulator ramps its sources up over the first 50 ms."""
    comtrade(path, states() * np.minimum(times(0.6) / 0.05, 1))


@case
def motor_start(path):
    t = times(1.2)
    starting = np.clip((0.9 - t) / 0.2, 0, 1)
    start = states((0.2, (0.88 * VOLTS, LOAD + phases(polar(5, -75)))), seconds=1.2)
    comtrade(
        path, starting * start + (1 - starting) * states((0.2, (VOLTS, 2 * LOAD)), seconds=1.2)
    )


@case
def load_step(path):
    comtrade(path, states((0.2, (VOLTS, 1.8 * LOAD)), tau=0.002)[3:], NAMES[3:], UNITS[3:])


@case
def duplicate_sags(path):
    """Two steady signals on one scope: a 60 Hz square wave and a 49.9 Hz sine."""
    t = times(0.1, 20_000)
    table(path, "time,CH1 (V),CH2 (V)", [t, 1 + np.sign(sine(1, t, 60)[0]), tone(t)])


@case
def acb_rotation(path):
    comtrade(path, states(noise=0)[[0, 2, 1, 3, 5, 4]])


@case
def slow_magnitudes(path):
    """After 0.4 s, rows at 200 Hz hold magnitudes. A spare bay flickers by a count."""
    fast = states(seconds=0.4)
    slow = np.abs(np.concatenate(HEALTHY))[:, None] * np.sqrt(2) * np.ones(400)
    idle = np.random.default_rng(2).random((3, 1360)) > 0.2
    idle = np.hstack([0.01 * idle[:, :960], 0.05 * idle[:, 960:]])
    x = np.vstack([np.hstack([fast, slow]), idle])

    def two_rates(text):
        return text.replace(f"\r\n1\r\n{RATE},", f"\r\n2\r\n{RATE},960\r\n200,")

    comtrade(
        path, x, [*NAMES, "SPARE IA", "SPARE IB", "SPARE IC"], UNITS + ["A"] * 3, edit=two_rates
    )
    rows = np.loadtxt(path.with_suffix(".dat"), delimiter=",")
    rows[960:, 1] = rows[959, 1] + 5000 * np.arange(1, 401)
    np.savetxt(path.with_suffix(".dat"), rows, "%d", ",")


# Files read wrongly, or refused


@case
def unit_v_or_kv(path):
    comtrade(
        path, states((0.2, (fault("LG")[0], LOAD)), (0.4, HEALTHY)), units=["V/kV"] * 3 + ["A"] * 3
    )


@case
def extra_cfg_field(path):
    """BG. Each channel line has its phase as an extra field, and currents are stored A, C, B."""
    x = states((0.2, fault("LG", "B", 1)), (0.26, HEALTHY), seconds=1)[[0, 1, 2, 3, 5, 4]]
    comtrade(path, x, ["VA,A", "VB,B", "VC,C", "IA,A", "IC,C", "IB,B"])


@case
def bracketed_names(path):
    table(path, "time,V(a),V(b),V(c),I(a),I(b),I(c)", [times(0.6), *ground_fault()])


@case
def wav_length_too_short(path):
    wav(path, 36 + 8000, 8000)


@case
def wav_zero_sizes(path):
    wav(path, 0, 0)


@case
def scope_xinc(path):
    table(path, "XStart,-0.1\nXInc,0.0001\nCH1 (V)", [tone(times(0.2, 10_000))])


@case
def sel_event(path):
    """A filtered SEL report, four samples a cycle at 60 Hz, whose values are scaled to RMS."""
    t = times(0.25, 240)
    before, during = (
        sine(np.concatenate(state), t, 60) / np.sqrt(2) for state in (HEALTHY, fault("LG", "C"))
    )
    x = np.where(t < 0.1, before, during)
    lines = [
        '"FID",',
        '"FID=SEL-351-0-R000-V0-Z000000-D20260201",',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC",',
        "2,1,2026,10,0,0,117,",
        '"FREQ","SAM/CYC_A","SAM/CYC_D","NUM_OF_CYC","EVENT",',
        '60.00,4,4,15,"CG T",',
        '"IA","IB","IC","VA(kV)","VB(kV)","VC(kV)","TRIG","50P1 50G1 * * * * * TRIP",',
    ]
    for n, row in enumerate(x.T):
        values = [f"{100 * each:.0f}" for each in row[3:]] + [f"{each:.3f}" for each in row[:3]]
        lines.append(
            ",".join([*values, '">"' if n == 28 else " ", '"C1"' if n >= 28 else '"00"', ""])
        )
    lines.append('"SETTINGS",')
    text = "".join(f'{line}"{sum(line.encode()) % 65536:04X}"\r\n' for line in lines)
    path.with_suffix(".cev").write_bytes(text.encode())


@case
def windaq(path):
    """Two channels at 2 kHz: 49.9 Hz, 230 V and 5 A RMS."""
    x, steps = sine([230, polar(5, -30)], times(0.5, 2000), 49.9), [0.05, 0.001]
    data = (np.round(x.T / steps).astype("<i2") << 2).tobytes()
    names, head = b"mains\0load\0", bytearray(1156)
    struct.pack_into(
        "<HHBBHIIH", head, 0, 0x20 + 2, 1, 110, 36, len(head), len(data), 8, len(names)
    )
    struct.pack_into("<d", head, 28, 1 / 2000)
    for n, (step, unit) in enumerate(zip(steps, [b"Volt", b"Amp "], strict=True)):
        struct.pack_into("<ffdd6s", head, 110 + 36 * n, 1, 0, step, 0, unit)
    head[-2:] = b"\x01\x80"
    path.with_suffix(".wdq").write_bytes(head + data + bytes(8) + names)


@case
def cold_load(path):
    """A feeder is picked up: four times the load, at 93 % voltage."""
    comtrade(path, states((0.2, (0.93 * VOLTS, phases(polar(4, -40)))), tau=0.005))


@case
def transformer_inrush(path):
    """One-sided current pulses, rich in second harmonic, while the voltage holds."""
    x, t = states(first=(VOLTS, 0 * LOAD)), times(0.4)
    for row, (turn, side, left) in enumerate([(0, 1, 0.5), (-2.094, -1, 0.3), (2.094, -1, 0.2)], 3):
        flux = side * (np.cos(turn) - np.cos(100 * np.pi * t + turn)) + left * np.exp(-t / 0.2)
        x[row, -len(t) :] += 8 * side * np.maximum(flux - 1.7 + 0.5 * np.exp(-t / 0.3), 0)
    comtrade(path, x)


@case
def wav_placeholder_sizes(path):
    wav(path, 0x7FFFFFFF, 0x7FFFFFFF)


@case
def negative_times(path):
    """A circuit simulator marks some rows by a minus sign on the time."""
    t = times(0.2, 10_000)
    table(path, "time,V(out)", [np.where(np.arange(len(t)) % 7 == 5, -t, t), tone(t)])


@case
def unreadable_date(path):
    comtrade(
        path,
        ground_fault(),
        edit=lambda text: text.replace("01/02/2026,10:00:00.000000", "unknown"),
    )


@case
def timestamps_wrap(path):
    """An unbroken record with a stated rate, whose timestamps return to zero every 0.2 s."""
    comtrade(path, states())
    rows = np.loadtxt(path.with_suffix(".dat"), delimiter=",")
    rows[:, 1] %= 200_000
    np.savetxt(path.with_suffix(".dat"), rows, "%d", ",")


def make(name, folder):
    """Write a case, and return the file to open."""
    CASES[name](folder / name)
    return next(path for path in sorted(folder.glob(f"{name}.*")) if path.suffix != ".dat")
