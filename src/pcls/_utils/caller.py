"""Attribute a warning to the code that called the library, however deep the call has gone."""

import inspect


def caller_stacklevel() -> int:
    """Return the `stacklevel` of the first frame outside pcls, for the function that asks."""
    level = 0
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "pcls":
        frame = frame.f_back
        level += 1
    return level
