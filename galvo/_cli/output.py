"""Plain output for commands. What users wrote is shown as text, never obeyed by the terminal."""

import re
import sys
from typing import TextIO

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def say(text: object = "") -> None:
    """Print a line of a command's result."""
    _write(str(text), sys.stdout)


def note(text: object) -> None:
    """Print a line that is no part of the result, on standard error."""
    _write(str(text), sys.stderr)


def warn(text: object) -> None:
    """Print a warning as one line on standard error."""
    note("warning: " + " ".join(str(text).split()))


def printable(text: str) -> str:
    """`text` with its control characters spelled out."""
    return _CONTROL_CHARACTERS.sub(lambda found: ascii(found[0])[1:-1], text)


def _write(text: str, stream: TextIO) -> None:
    # A pipe on Windows may have a code page that lacks characters such as µ.
    encoding = stream.encoding or "utf-8"
    safe = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    print(safe, file=stream, flush=True)
