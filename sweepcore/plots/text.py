"""The text on a figure: shown as typed or as mathematics, and broken into lines that fit."""

import re

# About the width of a letter, as a share of the font's size.
_LETTER = 0.53
# A longer text would leave no room for the panels.
_MOST_LETTERS = 1000


def math_fault(text: str) -> str:
    """What is wrong with the mathematics between a text's dollar signs, or ""."""
    from matplotlib import cbook, mathtext

    try:
        for line in filter(cbook.is_math_text, text.split("\n")):
            mathtext.MathTextParser("path").parse(line)
    except (ValueError, RecursionError) as error:
        last_line = str(error).strip().splitlines()[-1]
        return re.sub(r"^Parse\w*Exception: |Expected .{60,}?(?=found)| *\(at char.*", "", last_line)[:60]
    return ""


def width_of(text: str, *, math: bool) -> int:
    """About how many letters wide a text is. In mathematics, a command such as \\beta counts as one."""
    if math:
        text = re.sub(r"\$.*?\$", lambda found: re.sub(r"\\\w+", "x", re.sub(r"[$_^{}]", "", found[0])), text)
    return len(text)


def letters_in(inches: float, font_size: float) -> int:
    return int(inches * 72 / (_LETTER * font_size))


def wrapped(text: str, letters: int, *, math: bool) -> str:
    """The text in lines of about equal length, of at most so many letters. A formula, a word or a = b is never broken."""
    if len(text) > _MOST_LETTERS:
        text = text[:_MOST_LETTERS] + "…"
    if width_of(text, math=math) <= letters or "\n" in text:
        return text

    def broken(longest: int) -> list[str]:
        lines = [""]
        for word in re.findall(r"(?:\$.*?\$| = |\S)+" if math else r"(?: = |\S)+", text):
            if lines[-1] and width_of(f"{lines[-1]} {word}", math=math) > longest:
                lines.append("")
            lines[-1] = f"{lines[-1]} {word}".lstrip()
        return lines

    fewest_lines = min((broken(longest) for longest in range(1, max(letters, 1) + 1)), key=len)
    return "\n".join(fewest_lines)
