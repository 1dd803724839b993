"""`Section`: what the report is made of."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesrisk.report.pictures import Picture
from bayesrisk.report.summaries import Table


@dataclass(frozen=True)
class Section:
    """One titled section of the report: its paragraphs, then its pictures, then its tables."""

    title: str
    texts: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    tables: Sequence[Table] = ()
