"""Users' own code, named as `module:factory`: finding it, and saying where it went wrong."""

import functools
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from drivers.errors import InputError, suggest

_OUR_PREFIX = "_hil_user_"


def load_factory(
    spec: str, folder: Path, fault: type[Exception] = InputError
) -> Callable[..., Any]:
    """Find `module:factory`, first in `folder` and then among the installed packages."""
    module_name, _, name = spec.rpartition(":")
    if not module_name or not name:
        raise InputError(f"'{spec}' should read module:factory, such as my_module:make.")
    with blame(spec, fault):
        module = _import(module_name.removesuffix(".py"), folder.resolve())
    factory = getattr(module, name, None)
    if not callable(factory):
        public = [key for key, value in vars(module).items() if callable(value) and key[:1] != "_"]
        raise InputError(f"'{spec}': the module has no function '{name}'. {suggest(name, public)}")
    return factory


@contextmanager
def blame(spec: str, fault: type[Exception] = InputError) -> Iterator[None]:
    """Turn an exception in a user's code into a `fault` of one line that says where it was."""
    try:
        yield
    except (InputError, fault):
        raise
    except (Exception, SystemExit) as error:
        raise fault(
            f"'{spec}' raised {type(error).__name__}: {error}{_place(error)}. "
            "Mend it and run again."
        ) from error


def _place(error: BaseException) -> str:
    """Return the last line that ran in the user's own module, and not in a library beneath it."""
    frames = [
        (str(frame.f_globals.get("__name__")).partition(".")[0], frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    theirs = [each for each in frames if each[0] not in ("hil", "drivers", "importlib")]
    if not theirs:
        return ""
    _, file, line = [each for each in theirs if each[0] == theirs[0][0]][-1]
    return f" ({Path(file).name}, line {line})"


def _import(name: str, folder: Path) -> ModuleType:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that its neighbours import but shadow nothing
    for path in (folder / f"{name}.py", folder / f"{name.replace('.', '/')}.py"):
        if path.is_file():
            return _import_file(name, path, path.stat().st_mtime_ns)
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
def _import_file(plain_name: str, path: Path, modified_ns: int) -> ModuleType:
    """Import under a name of its own, so that two folders may each hold a `my_relay.py`.

    It also gets its plain name where that is free, so that a neighbour which imports it shares it.
    """
    known = sys.modules.get(plain_name)
    is_this_file = Path(getattr(known, "__file__", None) or "").resolve() == path
    if known and is_this_file and not known.__name__.startswith(_OUR_PREFIX):
        return known
    name = f"{_OUR_PREFIX}{path.stem}_{abs(hash((path, modified_ns)))}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    plain = None if known or "." in plain_name else importlib.util.find_spec(plain_name)
    if is_this_file or (plain and plain.origin == str(path)):
        sys.modules[plain_name] = module
    return module
