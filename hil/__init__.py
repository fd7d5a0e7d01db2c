"""A hardware-in-the-loop test bench for power-system measurement.

`__init__.pyi` lists the public names. Each is imported on first use, which keeps `hil --help` and
the pytest plugin quick to start.
"""

import importlib
from typing import Any

with open(f"{__file__.removesuffix('.py')}.pyi", encoding="utf-8") as _stub:
    _IMPORTS = [line.split() for line in _stub if line.startswith("from ")]
_MODULES = {name: module for _, module, _, name, *_ in _IMPORTS}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hil' has no attribute '{name}'")
    from hil.shadowing import check_not_shadowed

    check_not_shadowed()
    globals()[name] = found = getattr(importlib.import_module(_MODULES[name]), name)
    return found


def __dir__() -> list[str]:
    return __all__
