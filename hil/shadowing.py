"""`drivers` and `estimators` are common names, so a user's own module may hide ours."""

import importlib.util
from pathlib import Path


def check_not_shadowed() -> None:
    """Raise an `ImportError` that names the file in the way, if there is one."""
    home = Path(__file__).resolve().parents[1]
    for name in ("drivers", "estimators"):
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parents[1] != home:
            raise ImportError(
                f"{spec.origin} hides hil-bench's own '{name}' package. Rename it, or run from "
                "another folder."
            )
