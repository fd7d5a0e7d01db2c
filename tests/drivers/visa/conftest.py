import pytest


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    """Cut the waits that only real instruments need. The emulated Rigol needs its `settle_s`."""
    monkeypatch.setattr("drivers.visa.rigol.Rigol.gap_s", 0)
    for name in ("_RELAY_S", "_LOCK_PAUSE_S", "_POLL_S"):
        monkeypatch.setattr(f"drivers.visa.source.{name}", 0.01)
