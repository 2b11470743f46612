"""cloudpickle, mended for an object that would come back as another."""

import io
import sys
from typing import Any

import cloudpickle


class Pickler(cloudpickle.Pickler):  # type: ignore[misc, unused-ignore]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, getattr(sys.modules.get("scipy.stats"), "Normal", ())):
            # Later protocols call its __new__ with no arguments, which makes a standard normal.
            return value.__reduce_ex__(1)
        return super().reducer_override(value)


def pickled(value: object) -> bytes:
    buffer = io.BytesIO()
    Pickler(buffer).dump(value)
    return buffer.getvalue()
