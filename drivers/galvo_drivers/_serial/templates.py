"""Lines of a text protocol, in which {a} and {b} stand for the two channels' codes."""

import re
from string import Formatter


def placeholders(template: str) -> list[str]:
    """The channels that a template mentions. Raises `ValueError` if it is not a sound one."""
    if not (template.isascii() and template.strip()) or re.search(r"[\r\n]", template):
        raise ValueError("give one line of ASCII text, without its line ending")
    names = []
    for _, name, layout, conversion in Formatter().parse(template):
        if name is None:
            continue
        if (
            name not in ("a", "b")
            or conversion
            or not re.fullmatch(r"[+]?\d{0,2}[dxX]?", layout or "")
        ):
            raise ValueError(
                "only {a} and {b} can be filled in, with a layout such as {a:04d} or {a:04X} "
                "if needed; write {{ and }} for literal braces"
            )
        names.append(name)
    return names


def read_codes(template: str, line: str) -> dict[str, int] | None:
    """The codes in a line that fits the template, or None if it does not fit."""
    pattern, fields = "", []
    for text, name, layout, _ in Formatter().parse(template.strip()):
        pattern += re.escape(text)
        if name is not None:
            base = 16 if (layout or "").endswith(("x", "X")) else 10
            pattern += r" *([+-]?[0-9a-fA-F]{1,10})" if base == 16 else r" *([+-]?[0-9]{1,10})"
            fields.append((name, base))
    match = re.fullmatch(pattern, line)
    if match is None:
        return None
    return {
        name: int(text, base) for (name, base), text in zip(fields, match.groups(), strict=True)
    }
