"""Warnings that point at the user's own line."""

import sys
import warnings
from types import FrameType


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pyfast."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
