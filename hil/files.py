"""Reading users' TOML files strictly, and writing ours without ever leaving half of one."""

import errno
import json
import os
import re
import tomllib
import typing
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from drivers.errors import BenchError, InputError, suggest
from drivers.text import marked_encoding

Model = TypeVar("Model", bound=BaseModel)

_LARGEST_TOML_BYTES = 10_000_000
_DEEPEST = 32
_LONGEST_TUPLE = 3  # a list that may be longer than this has a limit, and not a fixed shape
_LONG_DOTTED_KEY = re.compile(r"""\.(?:[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.){200}""")
_NOT_ALLOWED = (errno.EACCES, errno.EPERM, errno.EROFS)
_BAD_PATH = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ENAMETOOLONG)


class DiskError(BenchError):
    """Something could not be saved. What was saved before it is sound."""


def read_toml(path: Path, model: type[Model]) -> Model:
    """Read a TOML file into a model, or raise an `InputError` that names the key and the fix."""
    return parse(read_table(path), model, str(path))


def read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_TOML_BYTES + 1)
        if len(data) > _LARGEST_TOML_BYTES:
            raise InputError(f"{path}: over 10 MB, so not a file of settings. Check the name.")
        text = data.decode(marked_encoding(data) or "utf-8")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        # Checked before it is parsed, because the time for that grows as the square of the depth.
        table = None if _LONG_DOTTED_KEY.search(text) else tomllib.loads(text)
    except RecursionError:
        table = None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. {_toml_hint(text, error)}") from None
    except ValueError:
        raise InputError(f"{path}: a number has thousands of digits. Shorten it.") from None
    if table is None or _is_deeper(table, _DEEPEST):
        raise InputError(
            f"{path}: its tables or lists are nested over {_DEEPEST} deep. Flatten them."
        )
    return table


def _is_deeper(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_deeper(each, depth - 1) for each in inner)


def _toml_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Name a character that looks like another, as those pasted from a web page may."""
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not found.isascii():
            name = unicodedata.name(found, "unknown character").lower()
            return f"There is a {name} (U+{ord(found):04X}) there. Type that part again."
    return (
        "Write one key = value a line, with text in straight quotes (single ones around a "
        "backslash) and numbers with a decimal point."
    )


def parse(table: Mapping[str, Any], model: type[Model], origin: str) -> Model:
    """Check a table against a model, with no guessing: `true` and "60" are not numbers."""
    try:
        # As JSON, because there a strict model still takes a list for a tuple.
        return model.model_validate_json(json.dumps(table, default=str), strict=True)
    except ValidationError as error:
        raise InputError(f"{origin}: {_explain(error, table, model)}") from None


def _explain(error: ValidationError, table: Mapping[str, Any], model: type[BaseModel]) -> str:
    # A mistyped key also shows as a missing one, and the typo is the cause.
    problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    keys = _keys_in(table, problem)
    where = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)[1:]
    context = problem.get("ctx", {})
    match problem["type"]:
        case "extra_forbidden":
            return f"unknown key '{where}'. {_advise(problem['loc'], model)}"
        case "missing":
            return f"the key '{where}' is missing. Add it."
        case "union_tag_not_found":
            return f"'{where}' needs the key {context['discriminator']}. Add it."
        case "union_tag_invalid":
            key, choices = context["discriminator"].strip("'"), _quoted(context["expected_tags"])
            return f"'{where}.{key}' cannot be '{context['tag']}'. " + suggest(
                context["tag"], choices
            )
        case "literal_error" if isinstance(problem["input"], str) and "'" in context["expected"]:
            choices = _quoted(context["expected"])
            return f"'{where}' cannot be '{problem['input']}'. {suggest(problem['input'], choices)}"
        case "too_long" if context["max_length"] > _LONGEST_TUPLE:
            return (
                f"'{where}' has {len(problem['input']):,} entries, and the limit is "
                f"{context['max_length']:,}. Split the file, or use fewer."
            )
        case "value_error":
            return f"'{where}': {context['error']}" if where else str(context["error"])
    wanted = problem["msg"].replace("Input should", "it should").replace("an object", "a table")
    return f"'{where}' is {json.dumps(problem['input'], ensure_ascii=False)[:60]}, but {wanted}."


def _quoted(text: str) -> list[str]:
    return text.split("'")[1::2]


def _keys_in(table: Any, problem: ErrorDetails) -> list[str | int]:
    """The problem's place as the user wrote it, without pydantic's names for union members."""
    keys: list[str | int] = []
    for key in problem["loc"]:
        if (isinstance(table, Mapping) and key in table) or (
            isinstance(table, list | tuple) and isinstance(key, int) and key < len(table)
        ):
            keys.append(key)
            table = table[key]  # type: ignore[index]
    return [*keys, problem["loc"][-1]] if problem["type"] == "missing" else keys


def _advise(location: Sequence[str | int], model: type[BaseModel]) -> str:
    """Offer the nearest key of the table in which an unknown one stands."""
    *parents, unknown = location
    models = [model]
    for key in parents:
        inner = [each.model_fields[key] for each in models if key in each.model_fields]
        tagged = [each for each in models if _has_tag(each, key)]
        models = [m for field in inner for m in _models_in(field.annotation)] or tagged or models
    if parents and unknown in model.model_fields:
        return "Move it to the top of the file, above the first [table]."
    return suggest(str(unknown), [name for each in models for name in each.model_fields])


def _has_tag(model: type[BaseModel], tag: str | int) -> bool:
    return any(tag in typing.get_args(field.annotation) for field in model.model_fields.values())


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in typing.get_args(annotation) for model in _models_in(part)]


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write, such as a full disk, into a message."""
    try:
        yield
    except OSError as error:
        problem = f"{path}: cannot be written ({error.strerror})."
        if error.errno in _NOT_ALLOWED + _BAD_PATH:
            raise InputError(f"{problem} Choose another place.") from None
        raise DiskError(f"{problem} Free some space, or save elsewhere.") from None


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Yield a path to write to, so that `path` ends up either complete or as it was before."""
    with writing_to(path):
        if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
            yield path
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_whole(path: Path, text: str) -> None:
    with drafted(path) as draft:
        draft.write_text(text, encoding="utf-8")


def read_stored(path: Path, *, newest_version: int) -> dict[str, Any]:
    """Read a JSON file that we wrote, whose `format_version` this release must know."""
    try:
        stored = json.loads(path.read_bytes()) if _starts_as_json(path) else {}
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged ({error}). Restore it, or measure again.") from None
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: not a file that hil-bench saved. Check the name.")
    if version > newest_version:
        raise InputError(f"{path}: saved in format {version} by a later hil-bench. Upgrade.")
    return stored


def _starts_as_json(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(64)
    return not start or b"{" in start


def restore(stored: Mapping[str, Any], model: type[Model], path: Path) -> Model:
    """Turn what `read_stored` gave into its model."""
    try:
        return model.model_validate(stored)
    except ValidationError as error:
        raise InputError(f"{path}: damaged: {_explain(error, stored, model)}") from None


def append_line(path: Path, line: str) -> None:
    """It is on the disk when this returns."""
    with writing_to(path), path.open("a", encoding="utf-8") as file:
        file.write(line + "\n")
        file.flush()
        os.fsync(file.fileno())
