"""The tables that describe nodes."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from .base import Count, FileTable, Mistake, Names, Period, Point, Positive, Seconds, Table

Pattern = Literal["full-rate", "reduced-rate", "lt-driven", "fc-driven"]
Sigma = Annotated[float, Field(gt=0, le=1e9)]


class Node(Table):
    external: bool = False


class Sensor(Node, FileTable):
    angles = ("sigma",)

    measures: Literal["position", "range-bearing", "range-bearing-rate", "bearing"]
    sigma: list[Sigma]
    period: Period | None = None
    offset: Seconds = 0.0
    position: Point | None = None
    convert: bool | None = None

    def quantities(self, dims: int) -> list[str]:
        if self.measures == "position":
            return ["x", "y", "z"][:dims]
        ranged, rate = "range" in self.measures, "rate" in self.measures
        return ["range"] * ranged + ["bearing", "elevation"][: dims - 1] + ["range_rate"] * rate

    @classmethod
    def in_radians(cls, key: str, value: Any, table: dict[str, Any]) -> Any:
        """Of a measurement's elements, only the angles are in degrees."""
        measures = str(table.get("measures"))
        if measures == "position":
            raise Mistake(f"{key}_deg", "a position has no angles; use metres, without `_deg`")
        converted = super().in_radians(key, value, table)
        if isinstance(value, list) and value:
            converted[0] = value[0] if "range" in measures else converted[0]
            converted[-1] = value[-1] if "rate" in measures else converted[-1]
        return converted

    @model_validator(mode="after")
    def _check(self) -> "Sensor":
        if self.period is None and self.file is None:
            raise Mistake("period", "missing")
        self.only_with(self.measures == "range-bearing", "to range and bearing", "convert")
        self.only_with(self.file is None, "to simulated sensors", "offset")
        return self


class Tracker(Node):
    sensors: Names
    model: str
    velocity_sigma: Positive | None = None
    late_window: Seconds = 5.0
    report_every: Count = 1


class Centre(Node):
    trackers: Names
    rules: Names
    pattern: Pattern = "full-rate"
    model: str | None = None
    every: Count = 5
    period: Period | None = None
    deadline: Seconds | None = None
    threshold: Positive | None = None
    max_silence: Period | None = None
    full_reports: bool = False

    @property
    def event_triggered(self) -> bool:
        return self.pattern == "lt-driven" and self.threshold is not None
