"""A part of the report's page."""

from dataclasses import dataclass, field

from risbeam.report.charts import Picture
from risbeam.report.tables import Table


@dataclass
class Section:
    """`folded` tables start closed."""

    title: str
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    folded: list[Table] = field(default_factory=list)
