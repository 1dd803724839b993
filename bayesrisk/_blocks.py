"""Cutting work on many items into blocks, so that its arrays stay small."""

from typing import Any

# Array cells that stay in a processor's cache, and that may be held in memory for a moment.
IN_CACHE = 2**17
IN_MEMORY = 2**22


def blocks(count: int, cells_each: int, cells: int = IN_MEMORY, least: int = 1) -> list[slice]:
    """Slices that cover `count` items, each with about `cells` cells and at least `least` items.

    There is always one, so that no items give an empty result and not a missing one.
    """
    step = max(cells // max(cells_each, 1), least)
    return [slice(start, min(start + step, count)) for start in range(0, max(count, 1), step)]


def evenly_spaced(numbers: Any, count: int, total: int) -> Any:
    """The places among `total` items of those with these `numbers` among `count` even picks."""
    return (2 * numbers + 1) * total // (2 * count)
