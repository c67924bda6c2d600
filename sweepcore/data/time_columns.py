"""What the titles of a series' columns say about its times, and times that are spread over two or three columns."""

import re
from collections.abc import Sequence
from typing import Any

from sweepcore.base.errors import brief
from sweepcore.base.labels import label_text
from sweepcore.base.schema import is_number
from sweepcore.data.times import YEAR_AND_NUMBER, TimeKeys, are_years
from sweepcore.tables.dates import month_number, named_interval, names_first_of_month
from sweepcore.tables.sheet import Sheet


def joined_columns(sheet: Sheet, columns: Sequence[int]) -> list[str]:
    """Each row's year with its week or month, as 2024-03, or its year, month and day as a date."""
    sheet.refuse_formulas(columns)
    parts = []
    for position, column in enumerate(columns):
        cells, codes = sheet.factor(column)
        spelt = [_part(cell, position) for cell in cells]
        if "" in spelt:
            row = int((codes == spelt.index("")).argmax())
            wanted = ("a year", "a week or a month", "a day")[position]
            raise sheet.error(
                row,
                f"column {sheet.header[column]!r} holds {brief(cells[codes[row]])}, which is not {wanted}. "
                "The key time lists the year first, and then the week, the month, or the month and the day.",
            )
        parts.append([spelt[code] for code in codes])
    return ["-".join(row) for row in zip(*parts, strict=True)]


def _part(cell: str, position: int) -> str:
    """A cell as that part of a date, or "" if it cannot be one. A week may be W05, and a month March."""
    cell = cell.removesuffix(".0")
    if position == 0:
        return cell if re.fullmatch(r"[12]\d{3}", cell) else ""
    if found := re.fullmatch(r"(?i)(w(?:eek)? ?)?(\d\d?)", cell):
        return f"{'W' if found[1] else ''}{int(found[2]):02}"
    return cell if position == 1 and month_number(cell) else ""


def implied_keys(
    sheet: Sheet, titles: Sequence[str], cells: Sequence[Any], keys: TimeKeys, *, has_origin: bool
) -> dict[str, str]:
    """The keys `weeks` and `interval` as the `titles` of the times imply them, if the user has given neither.

    What is read in one way and could be meant in another gets a note or a warning.
    """
    if keys.weeks or not has_origin or len(titles) > 2:
        return {}
    title, distinct = titles[-1].casefold(), set(cells)
    texts = list(map(label_text, distinct))
    numbered = [found for text in texts if (found := YEAR_AND_NUMBER.fullmatch(text))]
    is_week = "week" in title or "mmwr" in title or keys.interval == "week"
    if (
        is_week
        and "mmwr" in " ".join(titles).casefold()
        and (numbered or "week" in map(named_interval, texts))
    ):
        return {"weeks": "mmwr"}
    # A length alone does not say whether 2024-03 is a week or a month.
    if keys.interval is not None and not (numbered and (keys.interval == "day" or is_number(keys.interval))):
        return {}
    if is_week and numbered:
        sheet.note(
            'read its weeks as ISO weeks, from Monday. For those of the CDC, from Sunday, add weeks = "mmwr".'
        )
        return {"weeks": "iso"}
    months = {} if keys.interval else {"interval": "month"}
    if "month" in title and (numbered or names_first_of_month(texts)):
        return months
    # Under year_month, 2020.08 is not a decimal year.
    is_year = re.search(r"\byears?\b", title.replace("_", " ")) and not (is_week or "month" in title)
    if is_year and are_years(distinct):
        return {"interval": "year"}
    if in_doubt := sorted((found for found in numbered if found[2]), key=lambda found: int(found[2])):
        example, remedy = in_doubt[-1], 'weeks = "iso" or weeks = "mmwr"'
        if int(example[2]) > 12:
            raise sheet.place.error(f"{example[0]} is not a month. If the times are weeks, add {remedy}.")
        if len(titles) > 1 and any({f"{int(x[1]) - 1}-12", f"{x[1]}-01"} <= distinct for x in in_doubt):
            # No year ends with its twelfth week.
            return months
        sheet.warn(
            f"read {example[0]} as a month, but it could be a week. "
            f'For weeks, add {remedy}. For months, interval = "month" ends this warning.'
        )
    elif re.fullmatch(r"(week|month|year)s?", title) and all(
        re.fullmatch(r"-?\d{1,3}(\.\d+)?", x) for x in texts
    ):
        sheet.warn(
            f"column {titles[-1]!r} was read as days after the origin. Give its times as dates or in days, "
            'or name a column of years too, as in time = ["year", "week"].'
        )
    return {}
