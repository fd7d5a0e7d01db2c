"""The base of everything that the bench measures and stores."""

import math
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

Figure = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]
"""A measured number. JSON has no NaN or infinity: both are saved as null and come back as NaN."""


class Record(BaseModel):
    """A frozen part of a result."""

    model_config = ConfigDict(frozen=True)
