"""The base of a study file's TOML tables: it refuses unknown keys, and reads quoted numbers."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, model_validator

from bayesrisk._numerals import parse_number


def leaves(annotation: Any) -> Iterator[Any]:
    """The types, and the literal values, that an annotation is made of."""
    if not get_args(annotation):
        yield annotation
    for part in get_args(annotation):
        yield from leaves(part)


def meant(value: Any, kinds: list[Any]) -> Any:
    """A TOML value, with text converted to the number or the allowed word that it spells.

    `kinds` are the types and literal values allowed. If they include `str`, text is left as it is.
    """
    if isinstance(value, list):
        return [meant(item, kinds) for item in value]
    if not isinstance(value, str) or str in kinds:
        return value
    choices: dict[str, Any] = {kind.casefold(): kind for kind in kinds if isinstance(kind, str)}
    choices |= {"true": True, "false": False} if bool in kinds else {}
    number = parse_number(value.strip(), ".")
    if number is not None and "," not in value:
        if float in kinds:
            return number
        return int(number) if int in kinds and number.is_integer() else value
    return choices.get(value.strip().casefold(), value)


class Table(BaseModel):
    """The base class of a study file's tables, which refuses unknown keys.

    A key that the file omits is None, so that the function or model that uses it applies its own
    default.
    """

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _as_meant(cls, given: Any) -> Any:
        """Convert quoted numbers to numbers, and allowed words to their proper letter case."""
        if not isinstance(given, dict):
            return given
        kinds = {key: [*leaves(field.annotation)] for key, field in cls.model_fields.items()}
        return {key: meant(value, kinds.get(key, [])) for key, value in given.items()}

    def stated(self, *keys: str) -> dict[str, Any]:
        """A dict of the values that the file gives for `keys`, or by default for all keys."""
        given = {key: getattr(self, key) for key in keys or type(self).model_fields}
        return {key: value for key, value in given.items() if value is not None}
