"""A DataFrame in the place of a file. It is written as CSV, which is read as any file is, and which a result can store."""

from collections.abc import Mapping
from typing import Any

from sweepcore.base.labels import is_frame, is_missing, label_text
from sweepcore.base.schema import MOST_NESTED


def as_file(frame: Any) -> dict[str, str]:
    """The keys of a `{ file = … }` that holds the frame itself. Its index is a column unless it only numbers the rows."""

    def text(cell: object) -> str:
        return "" if is_missing(cell) else label_text(cell)

    index = frame.index
    is_square = set(map(text, index)) == set(map(text, frame.columns))
    if is_square or index.name is not None or index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[name or "" for name in index.names], allow_duplicates=True)
    cells = frame.astype(object).map(text)
    content = cells.to_csv(index=False, header=list(map(text, frame.columns)), lineterminator="\n")
    return {"file": "DataFrame", "text": f"sep=,\n{content}", "decimal": "."}


def with_frames_as_files(value: Any, depth: int) -> Any:
    """A copy of some tables in which each `{ file = frame }` holds its frame as text.

    Down to this `depth` of tables, "file" is a user's own name, as it is in [parameters].
    """
    if not isinstance(value, Mapping) or depth < -MOST_NESTED:
        return value
    if depth <= 0 and is_frame(value.get("file")):
        return {**value, **as_file(value["file"])}
    return {key: with_frames_as_files(item, depth - 1) for key, item in value.items()}
