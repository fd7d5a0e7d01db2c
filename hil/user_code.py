"""Users' own estimators, relay models and scenarios, named as `module:factory`."""

import functools
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import estimators
from drivers.errors import InputError, suggest


def load_factory(spec: str, folder: Path) -> Callable[..., Any]:
    """Find `module:factory`, first in `folder` and then among the installed packages."""
    module_name, _, name = spec.rpartition(":")
    if not module_name or not name:
        raise InputError(f"'{spec}' should read module:factory, such as my_module:make.")
    with blame(spec):
        module = _import(module_name.removesuffix(".py"), folder.resolve())
    factory = getattr(module, name, None)
    if not callable(factory):
        public = [key for key, value in vars(module).items() if callable(value) and key[:1] != "_"]
        raise InputError(f"'{spec}': the module has no function '{name}'. {suggest(name, public)}")
    return factory


@contextmanager
def blame(spec: str) -> Iterator[None]:
    """Turn an exception in a user's code into one line that says where it was raised."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        _, *called = traceback.extract_tb(error.__traceback__)[1:]
        where = f" ({Path(called[-1].filename).name}, line {called[-1].lineno})" if called else ""
        raise InputError(
            f"'{spec}' raised {type(error).__name__}: {error}{where}. Mend it and run again."
        ) from error


def _import(name: str, folder: Path) -> ModuleType:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that its neighbours import but shadow nothing
    for path in (folder / f"{name}.py", folder / f"{name.replace('.', '/')}.py"):
        if path.is_file():
            return _import_file(path, path.stat().st_mtime_ns)
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name.partition(".")[0] and error.name != name:
            raise
        raise InputError(
            f"There is no module '{name}', in {folder} or installed. "
            + suggest(name, [path.stem for path in folder.glob("*.py")])
        ) from None


@functools.cache
def _import_file(path: Path, modified_ns: int) -> ModuleType:
    """Import under a name of its own, so that two folders may each hold a `my_relay.py`."""
    name = f"_hil_user_{path.stem}_{abs(hash((path, modified_ns)))}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def make_estimator(
    spec: str,
    *,
    sample_rate_hz: float,
    nominal_hz: float,
    phases: int = 1,
    report_rate_hz: float | None = None,
) -> estimators.Estimator:
    """Create a built-in estimator by name, or a user's as `module:factory`.

    A factory always gets `sample_rate_hz` and `nominal_hz`, and the other two only when they
    are asked for. One that takes no `report_rate_hz` reports when it likes.
    """
    settings: dict[str, Any] = {"sample_rate_hz": sample_rate_hz, "nominal_hz": nominal_hz}
    if phases != 1:
        settings["phases"] = phases
    if report_rate_hz is not None:
        settings["report_rate_hz"] = report_rate_hz
    if ":" not in spec:
        try:
            return estimators.create(spec, **settings)
        except ValueError as error:
            raise InputError(str(error)) from None
    factory = load_factory(spec, Path.cwd())
    with blame(spec):
        if report_rate_hz is not None and not _takes(factory, "report_rate_hz"):
            del settings["report_rate_hz"]
        return _UsersEstimator(spec, factory(**settings), phases)


def _takes(factory: Callable[..., Any], keyword: str) -> bool:
    parameters = inspect.signature(factory).parameters.values()
    return any(each.name == keyword or each.kind is each.VAR_KEYWORD for each in parameters)


class _UsersEstimator:
    """Holds a user's estimator to the interface, so that a slip cannot turn into a score."""

    def __init__(self, spec: str, estimator: Any, phases: int) -> None:
        self._spec, self._estimator, self._phases = spec, estimator, phases

    def process(self, samples: ArrayLike) -> estimators.Estimates:
        block = np.array(samples, dtype=float)  # a copy: the other estimators get the same block
        with blame(self._spec):
            out = self._estimator.process(block)
            time_s = np.array(out.time_s, dtype=float)
            fields = (
                np.array(out.frequency_hz, dtype=float),
                np.array(out.rocof_hz_per_s, dtype=float),
                np.array(out.phasor, dtype=np.complex128),
                np.nan_to_num(np.array(out.valid, dtype=float)) != 0,
            )
        shape = (*block.shape[: -1 if self._phases == 1 else -2], time_s.size)
        if time_s.ndim != 1 or any(field.shape != shape for field in fields):
            raise InputError(
                f"'{self._spec}' took samples of shape {block.shape}, so time_s should be "
                f"({time_s.size},) and the other fields {shape}; they are {time_s.shape} and "
                f"{', '.join(str(field.shape) for field in fields)}."
            )
        if not (np.all(np.isfinite(time_s)) and np.all(np.diff(time_s) > 0)):
            raise InputError(f"'{self._spec}' gave time tags that do not rise. Mend its time_s.")
        return estimators.Estimates(time_s, *fields)
