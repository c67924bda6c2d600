"""The text on a figure: shown as typed or as mathematics, and broken into lines that fit."""

import re

from sweepcore.base.errors import Place, brief

# About the width of a letter, as a share of the font's size.
_LETTER = 0.53


def math_fault(text: str) -> str:
    """What is wrong with the mathematics between its dollar signs, or ""."""
    from matplotlib import cbook, mathtext

    try:
        for line in filter(cbook.is_math_text, text.split("\n")):
            mathtext.MathTextParser("path").parse(line)
    except (ValueError, RecursionError) as error:
        return re.sub(
            r"^Parse\w*Exception: |Expected .{60,}?(?=found)| *\(at char.*",
            "",
            str(error).strip().splitlines()[-1],
        )[:60]
    return ""


def check_math(text: str, place: Place) -> None:
    """Refuses mathematics that cannot be typeset."""
    if fault := math_fault(text):
        raise place.error(
            f"the mathematics in {brief(text)} cannot be typeset: {fault}. In TOML, put such text in single quotes."
        )


def width_of(text: str, *, math: bool) -> int:
    """About how many letters wide it is."""
    return len(
        re.sub(r"\$.*?\$", lambda found: re.sub(r"\\\w+", "x", re.sub(r"[$_^{}]", "", found[0])), text)
        if math
        else text
    )


def letters_in(inches: float, font_size: float) -> int:
    return int(inches * 72 / (_LETTER * font_size))


def wrapped(text: str, letters: int, *, math: bool) -> str:
    """In lines of about equal length, of no more than so many letters. A formula, a word or a = b is never broken."""
    if width_of(text, math=math) <= letters or "\n" in text:
        return text

    def broken(longest: int) -> list[str]:
        lines = [""]
        for word in re.findall(r"(?:\$.*?\$| = |\S)+" if math else r"(?: = |\S)+", text):
            if lines[-1] and width_of(f"{lines[-1]} {word}", math=math) > longest:
                lines.append("")
            lines[-1] = f"{lines[-1]} {word}".lstrip()
        return lines

    options = [broken(longest) for longest in range(1, max(letters, 1) + 1)]
    best = min(options, key=len)
    return "\n".join(best)
