"""What `hil comply` finds."""

from typing import ClassVar, Literal

from hil.comply.checks import Check, Curve
from hil.comply.limits import PmuClass
from hil.comply.report import comply_document
from hil.comply.suite import Suite
from hil.report.document import Document
from hil.results import Result
from hil.verdict import Outcome


class ComplyResult(Result):
    bulky: ClassVar[frozenset[str]] = frozenset({"curves"})

    kind: Literal["comply"] = "comply"
    estimator: str
    suite: Suite
    classes: dict[PmuClass, Outcome]
    checks: tuple[Check, ...]
    curves: tuple[Curve, ...]

    def document(self) -> Document:
        return comply_document(self.estimator, self.suite, self.classes, self.checks, self.curves)
