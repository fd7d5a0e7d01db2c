"""Which way of keeping time a play gets."""

import math
from collections.abc import Callable

from hil.bench.limits import Stimulus
from hil.bench.rig import Rig
from hil.loop.sync.carrier import Carrier
from hil.loop.sync.interface import MakeSync, Sync
from hil.loop.sync.markers import Markers
from hil.loop.sync.stamped import Stamped

# Each with the plays that it suits. The first that does is taken.
_SYNCS: tuple[tuple[MakeSync, Callable[[Rig, Stimulus], bool]], ...] = (
    (Stamped, lambda rig, stimulus: rig.bench.is_digital),
    (Carrier, lambda rig, stimulus: math.isinf(stimulus.duration_s)),
    (Markers, lambda rig, stimulus: True),
)


def choose_sync(rig: Rig, stimulus: Stimulus, level_pu: float) -> Sync:
    return next(make for make, suits in _SYNCS if suits(rig, stimulus))(rig, stimulus, level_pu)
