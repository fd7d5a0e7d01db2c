"""Parts to build a relay from, which share no code with the product. Each keeps its state.

A model is a function of one `Relay`. A part finds its state by the order of the calls, so a model
must call the same parts in the same order on every block.
"""

from unittest import mock

import numpy as np

import hil
from tests.support.relay_bench import bench_of, parsed_plan

ABC = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]  # a balanced set
ACB = ABC.conj()


def component(phasors, order):
    """Return the sequence component that turns as `order` does."""
    return (phasors / order).mean(0)


def between_phases(phasors):
    """Return AB, BC and CA."""
    return phasors - np.roll(phasors, -1, 0)


def lags(current, voltage, angle_deg, half_width_deg=85):
    """Is the current within a sector whose middle is `angle_deg` behind the voltage?"""
    turned = current * voltage.conj() * np.exp(1j * np.radians(angle_deg))
    return abs(np.angle(turned, deg=True)) < half_width_deg


class Relay:
    """`v`, `i` and `i_far` are RMS phasors, `(3, n)`, from a full-cycle Fourier filter."""

    def __init__(self, logic, hz, rate_hz, names):
        self.logic, self.hz, self.rate_hz = logic, hz, rate_hz
        wanted = ["VA", "VB", "VC", "IA", "IB", "IC", "IA2", "IB2", "IC2"]
        self.rows = [names.index(name) for name in wanted if name in names]
        self.cycle, self.seen, self.states = round(rate_hz / hz), 0, {}

    def step(self, block):
        self.n, self.calls = block.shape[1], 0
        if not self.n:
            return np.zeros(0, bool)
        turns = (self.seen + np.arange(self.n)) % self.cycle / self.cycle
        phasors = self.mean(block[self.rows] * 2**0.5 * np.exp(-2j * np.pi * turns), self.cycle)
        self.v, self.i, self.i_far = phasors[:3], phasors[3:6], phasors[6:]
        self.volts, self.amps = abs(self.v), abs(self.i)
        contacts = self.logic(self)
        self.seen += self.n
        return contacts

    def _state(self, initial):
        self.calls += 1
        return self.states.setdefault(self.calls, [initial])

    # Filters

    def _with_past(self, x, count):
        past = self._state(np.zeros((*x.shape[:-1], count), x.dtype))
        joined = np.concatenate([past[0], x], -1)
        past[0] = joined[..., -count:]
        return joined

    def delayed(self, x, count):
        return self._with_past(x, count)[..., : self.n]

    def mean(self, x, count):
        total = self._with_past(x, count).cumsum(-1)
        return (total[..., count:] - total[..., :-count]) / count

    def frequency(self, cycles=4, order=ABC):
        """The turning of the positive sequence. It reads nominal until a whole window is live."""
        v1 = component(self.v, order)
        slip = self.mean(np.angle(v1 * self.delayed(v1, 1).conj()), cycles * self.cycle)
        live = self.timer(abs(v1) > 20, (cycles + 1) / self.hz)
        return self.hz + live * slip * self.rate_hz / (2 * np.pi)

    # Logic

    def age(self, flag, initial=0.0):
        """Seconds for which a flag has been true; 0 while it is false."""
        before, index = self._state(initial), np.arange(self.n)
        last_false = np.maximum.accumulate(np.where(flag, -1, index))
        age = (index - last_false) / self.rate_hz + np.where(last_false < 0, before[0], 0)
        before[0] = age[-1]
        return age

    def latch(self, on, off, initial=False):
        """`on` wins."""
        before = self._state(initial)
        last = np.maximum.accumulate(np.where(on | off, np.arange(self.n), -1))
        state = np.where(last < 0, before[0], on[last])
        before[0] = state[-1]
        return state

    def rising(self, flag):
        return flag & ~self.delayed(flag, 1)

    def timer(self, flag, seconds):
        return self.age(flag) > seconds

    def stretched(self, flag, seconds):
        return self.age(~flag, np.inf) <= seconds

    def pulse(self, flag, seconds):
        return self.stretched(self.rising(flag), seconds)

    def went_dead(self, seconds):
        """All voltages have been gone this long. The time before the first energising is exempt."""
        was_live = self.latch(self.volts.min(0) > 50, np.zeros(self.n, bool))
        return was_live & self.timer(self.volts.max(0) < 20, seconds)

    # Elements

    def over(self, x, pickup, delay_s, reset_ratio=0.95):
        return self.latch(self.timer(x > pickup, delay_s), x < reset_ratio * pickup)

    def under(self, x, pickup, delay_s, reset_ratio=1.03):
        return self.latch(self.timer(x < pickup, delay_s), x > reset_ratio * pickup)

    def inverse(self, multiple, dial, curve, start=1.0, floor_s=0.0, flat=np.inf, reset_s=0.0):
        """A disc that travels from 0 to 1. With `reset_s`, it runs back as 1 - M²."""
        a, b, p = curve
        time_s = dial * (a / (np.clip(multiple, 1 + 1e-9, flat) ** p - 1) + b)
        back = (multiple < 0.95 * start) * np.maximum(1 - multiple**2, 0.1) / max(reset_s, 1e-4)
        speed = np.where(multiple > start, 1 / np.maximum(time_s, floor_s), -back) / self.rate_hz
        disc, travel = self._state(0.0), []
        for run in np.split(speed, np.flatnonzero(np.diff(speed > 0)) + 1):
            travel.append(np.clip(disc[0] + run.cumsum(), 0, 1))
            disc[0] = travel[-1][-1]
        return np.concatenate(travel) >= 1

    def mho(self, reach_ohm, angle_deg, k0):
        """Return, for AG, BG, CG, AB, BC and CA, whether it is inside, and its ohms."""
        healthy = component(self.v, ABC) * ABC  # polarises a fault that leaves no voltage
        v, polarising = (np.vstack([x, between_phases(x)]) for x in (self.v, healthy))
        i = np.vstack([self.i + k0 * self.i.sum(0), between_phases(self.i)])
        torque = ((i * reach_ohm * np.exp(1j * np.radians(angle_deg)) - v) * polarising.conj()).real
        return (torque > 0) & (abs(i) > 0.1), abs(v) / np.maximum(abs(i), 1e-9)

    def reconnecting(self, trip, is_normal, seconds):
        """It starts open, as after any loss of the grid."""
        return self.latch(trip, self.timer(is_normal, seconds), initial=True)


def run_against(logic, plan, more=""):
    """Run a plan's text against `logic(relay)`. Return the result, and the model as it was left."""
    loaded, made = parsed_plan(plan), []

    def make(sample_rate_hz, channel_names):
        made.append(Relay(logic, round(loaded.nominal_hz), sample_rate_hz, channel_names))
        return made[0].step

    relay = f'[relay]\ndriver = "python"\nfactory = "{__name__}:MAKE"\nsample_rate_hz = 1200\n'
    with mock.patch.dict(globals(), MAKE=make):
        return hil.run_plan(loaded, bench_of(relay + more)), made[0]
