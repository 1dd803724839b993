"""Text with `{{name}}` or `{{name:format}}` where an input's value goes.

The name of a random field stands for its values at all its places, one to a line.
"""

import re
from collections.abc import Collection, Mapping

from bayesrisk.checks.check import Check
from bayesrisk.errors import InputError, suggest
from bayesrisk.inputs.points import Names

_FIELD = re.compile(r"\{\{([^{}\n]+)\}\}")


ROUNDED_INPUT = Check(
    "rounded-input",
    topic="Studies and simulators",
    when="A template's format rounds an input by over {sds:.0%} of its sd.",
    limits={"sds": 0.01},
    reason="The fit takes the unrounded inputs, so coarser rounding shows as noise.",
    fails=False,
    message="The format of {names} in {simulator!r} rounds away over {sds:.0%} of an sd.",
    remedy="Keep more digits, as with .9e.",
)


class Template:
    """Text with fields for the inputs' values.

    If `encoded`, `text` is a file's bytes read as Latin-1, so that the file keeps its own encoding.
    """

    def __init__(self, text: str, names: Names, *, encoded: bool = False) -> None:
        parts = _FIELD.split(text)
        self._encoded = encoded
        self._names = names
        self._literals = parts[:1]
        self.fields: list[tuple[str, str]] = []
        newline = "\r\n" if "\r\n" in text else "\n"
        known = dict.fromkeys([*names, *names.fields])
        for inner, following in zip(parts[1::2], parts[2::2], strict=True):
            name, spec = _field(_decoded(inner) if encoded else inner, names, known)
            columns = names.fields.get(name, [name])
            self.fields += [(column, spec) for column in columns]
            self._literals += [*[newline] * (len(columns) - 1), following]

    def fill(self, point: Mapping[str, float | str]) -> str:
        """The text with a point's values in it. With no format, a value has all its digits."""
        values = [format(point[name], spec) for name, spec in self.fields]
        values = [text.encode().decode("latin-1") for text in values] if self._encoded else values
        return "".join(a + b for a, b in zip(self._literals, [*values, ""], strict=True))

    def rounded(self, mean: Mapping[str, float], sd: Mapping[str, float]) -> list[str]:
        """The names of the inputs that the template's number formats round too coarsely.

        The rounding error is tested on values near each input's `mean`, and compared with its `sd`.
        """

        def loses(name: str, spec: str) -> bool:
            values = (mean[name] + sd[name] * k / 7 for k in range(-9, 10, 2))
            errors = (abs(float(format(value, spec)) - value) for value in values)
            return max(errors) > ROUNDED_INPUT.limits["sds"] * sd[name]

        exact = {*self._names.categories, *self._names.integers}
        return [k for k, spec in self.fields if sd[k] and k not in exact and loses(k, spec)]


def _decoded(text: str) -> str:
    try:
        return text.encode("latin-1").decode("utf-8")
    except UnicodeDecodeError:
        return text


def _field(text: str, names: Names, known: Collection[str]) -> tuple[str, str]:
    name = text.strip()
    spec = ""
    if name not in known and ":" in text:
        name, _, spec = (part.strip() for part in text.rpartition(":"))
    if name not in known:
        raise InputError(f"{{{{{text}}}}} names no input. {suggest(name, known)}")
    try:
        if name in names.texts:
            format("label", spec)
        else:
            float(format(1234 if name in names.integers else 1234.5, spec))
    except ValueError:
        kind = "text. Leave it out" if name in names.texts else "a number. Write one like .9e"
        raise InputError(f"{{{{{text}}}}} has no format for {kind}.") from None
    return name, spec
