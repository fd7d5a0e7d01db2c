"""Which way of keeping time a bench gets."""

from collections.abc import Callable

from hil.bench.limits import Stimulus
from hil.bench.rig import Rig
from hil.loop.sync.interface import MakeSync, Sync
from hil.loop.sync.markers import Markers

# Each with the benches that it suits. The first that does is taken.
_SYNCS: tuple[tuple[MakeSync, Callable[[Rig], bool]], ...] = ((Markers, lambda rig: True),)


def choose_sync(rig: Rig, stimulus: Stimulus) -> Sync:
    return next(make for make, suits in _SYNCS if suits(rig))(rig, stimulus)
