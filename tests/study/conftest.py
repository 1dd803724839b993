import json
from pathlib import Path

import pytest


def shape(document):
    """Every key's path, with the kind of its value."""
    if isinstance(document, dict):
        return {(key, *rest) for key, value in document.items() for rest in shape(value)}
    if isinstance(document, list):
        return {("item", *rest) for value in document for rest in shape(value)}
    return {(type(document).__name__,)}


@pytest.fixture
def keeps_the_keys_of():
    def keeps(fixture, result):
        stored = json.loads((Path(__file__).parents[1] / "fixtures" / fixture).read_text())
        return shape(stored) <= shape(result)

    return keeps
