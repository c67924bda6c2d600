"""What the keys of a sweep hold, as annotations on the fields of its schemas.

They tell which names a sweep's expressions use, and what a pandas or xarray object stands for at each key. Without one,
a field of type `Any` or `dict[str, Any]` holds expressions, and labels make a table of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from pydantic import BaseModel


@dataclass(frozen=True)
class Holds:
    """An annotation, as in `at: Annotated[Any, Holds(is_list=True)]`.

    Attributes:
        text: No text in it, at any depth, is an expression.
        declares: Its keys are names that expressions may read, and that no parameter can have.
        is_list: A list is meant, so that a Series' labels say nothing.
        is_axis: It is an entry of [axes].
        per_patch: It may have a value for each patch.
        matrix: It may run along the patches on several sides.
        value_of: The table that declares the `by` of this value. That of a noise runs along both sides of a matrix.
        schema: Its own keys, if it is a table.
        each: What its other keys hold, or its items if it is a list. Text in place of such a table is no expression.
    """

    text: bool = False
    declares: bool = False
    is_list: bool = False
    is_axis: bool = False
    per_patch: bool = False
    matrix: bool = False
    value_of: Literal["parameters", "states", "noise"] | None = None
    schema: type[BaseModel] | None = None
    each: "Holds | None" = None

    @cached_property
    def fields(self) -> dict[str, Any]:
        """The schema's fields, by the keys that users write."""
        return {x.alias or name: x for name, x in self.schema.model_fields.items()} if self.schema else {}

    def at(self, key: str) -> "Holds":
        """What one of its keys holds."""
        if (field := self.fields.get(key)) is None:
            return self.each or Holds()
        default = Holds(text=field.annotation not in (Any, dict[str, Any]))
        return next((item for item in field.metadata if isinstance(item, Holds)), default)


EXPRESSION = Holds()
TEXT = Holds(text=True)
LIST = Holds(is_list=True)
NAMES = Holds(text=True, is_list=True)
GROUPS = Holds(text=True, declares=True, each=LIST)
PARAMETER_VALUE = Holds(per_patch=True, value_of="parameters")
STATE_VALUE = Holds(per_patch=True, value_of="states")
