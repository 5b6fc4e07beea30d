"""One line of the doctor's report."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    verdict: Literal["ok", "warning", "FAILED", "skipped"]
    subject: str
    text: str


def failure(subject: str, error: Exception) -> Finding:
    return Finding("FAILED", subject, " ".join([str(error), *getattr(error, "__notes__", ())]))
