"""Turns pydantic's findings into sentences that start with the key."""

import difflib
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from galvo._errors import ProfileError

_MOST_FINDINGS = 5


def explain(error: ValidationError, known: Mapping[str, str], *table: str) -> ProfileError:
    """`known` maps each valid key to its full name, and `table` is where the model sits."""
    findings = error.errors()[:_MOST_FINDINGS]
    return ProfileError(" ".join(_sentence(finding, known, table) for finding in findings))


def _sentence(finding: Mapping[str, Any], known: Mapping[str, str], table: tuple[str, ...]) -> str:
    path = (*table, *finding["loc"])
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    match finding["type"]:
        case "missing":
            return f"{key} is missing."
        case "extra_forbidden":
            close = difflib.get_close_matches(path[-1], known, n=1)
            advice = f"; did you mean {known[close[0]]}?" if close else "."
            return f"{key} is not a known key{advice}"
        case "model_type":
            return f"{key} must be a table, not {finding['input']!r}."
        case "value_error":
            return f"{key}: {str(finding['ctx']['error']).rstrip('.')}."
    message = finding["msg"]
    verdict = message.removeprefix("Input") if message.startswith("Input ") else f": {message}"
    return f"{key}{verdict}, not {finding['input']!r}."
