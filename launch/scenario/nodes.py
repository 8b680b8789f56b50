"""The tables that describe nodes."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from .base import (
    Count,
    FileTable,
    Mistake,
    Names,
    NonNegative,
    Number,
    Period,
    Point,
    Positive,
    Probability,
    Seconds,
    Table,
)
from .world import Leg

Pattern = Literal["full-rate", "reduced-rate", "lt-driven", "fc-driven"]
FilterName = Literal[
    "imm",
    "static",
    "gpb1",
    "gpb2",
    "semi-markov",
    "square-root",
    "imam",
    "iac",
    "variable-structure",
    "adaptive-acceleration",
    "correlated",
]
PER_ELEMENT = ("sigma", "bias", "bias_sigma")  # a sensor's keys with a number per measured element

Chance = Annotated[float, Field(gt=0, le=0.99999)]
Sigma = Annotated[float, Field(gt=0, le=1e9)]


class Node(Table):
    external: bool = False


class Zone(Table):
    position: Point
    radius: Positive


class NoiseStep(Table):
    time: Seconds
    scale: Positive


class Sensor(Node, FileTable):
    angles = ("sigma", "bias", "bias_sigma", "field_of_view", "orientation", "rotation_bias")

    measures: Literal["position", "range-bearing", "range-bearing-rate", "bearing"]
    sigma: list[Sigma]
    period: Period | None = None
    offset: Seconds = 0.0
    position: Point | None = None
    velocity: Point | None = None
    legs: list[Leg] | None = None
    convert: bool | None = None
    detection_probability: Annotated[float, Field(gt=0, le=1)] = 1.0
    clutter: Annotated[float, Field(ge=0, le=100_000)] = 0.0
    max_range: Positive | None = None
    field_of_view: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    labelled: bool | None = None
    exclude: list[Zone] = Field(default_factory=list)
    merge_within: Positive | None = None
    correlation: Annotated[float, Field(ge=0, lt=1)] = 0.0
    glint_probability: Probability = 0.0
    glint_scale: Positive = 10.0
    noise_steps: list[NoiseStep] = Field(default_factory=list)
    orientation: list[Number] | None = None
    bias: list[Number] | None = None
    bias_sigma: list[Sigma] | None = None
    bias_time: Positive | None = None
    rotation_bias: list[Number] | None = None

    @property
    def biased(self) -> bool:
        return bool(self.bias or self.bias_sigma or self.rotation_bias)

    @property
    def disturbed(self) -> bool:
        """Whether its errors are other than white, Gaussian and as stated."""
        return bool(self.correlation or self.glint_probability or self.noise_steps or self.biased)

    def quantities(self, dims: int) -> list[str]:
        if self.measures == "position":
            return ["x", "y", "z"][:dims]
        ranged, rate = "range" in self.measures, "rate" in self.measures
        return ["range"] * ranged + ["bearing", "elevation"][: dims - 1] + ["range_rate"] * rate

    @classmethod
    def in_radians(cls, key: str, value: Any, table: dict[str, Any]) -> Any:
        """Of a measurement's elements, only the angles are in degrees."""
        if key not in PER_ELEMENT:
            return super().in_radians(key, value, table)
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
        self.only_with(
            self.file is None,
            "to simulated sensors",
            "offset",
            "velocity",
            "legs",
            "glint_probability",
            "noise_steps",
            "bias",
            "rotation_bias",
        )
        self.only_with(self.velocity is not None, "with `velocity`", "legs")
        self.only_with(
            self.measures != "bearing", "where range is measured", "exclude", "merge_within"
        )
        self.only_with(self.measures != "position", "where angles are measured", "orientation")
        self.only_with(self.bias_sigma is not None, "with `bias_sigma`", "bias_time")
        if self.clutter and self.max_range is None:
            raise Mistake("max_range", "missing; clutter needs a bounded view to spread over")
        if self.labelled and (self.clutter or self.merge_within):
            raise Mistake("labelled", "false alarms and merged returns have no labels")
        if self.field_of_view and self.field_of_view[0] == self.field_of_view[1]:
            raise Mistake("field_of_view", "is empty; give two azimuths, anticlockwise")
        return self


class Registration(Node):
    angles = ("prior_sigma",)

    method: Literal["collocated", "rotational"]
    sensors: Names
    correct: bool = True
    prior_sigma: Annotated[float, Field(gt=0, le=1)] = 0.05
    deadline: Seconds | None = None


class Tracker(Node):
    sensors: Names
    model: str
    velocity_sigma: Positive | None = None
    filter: FilterName = "imm"
    active_modes: Count | None = None
    acceleration_memory: Period = 3.0
    smooth: bool = False
    revisit_sigma: Positive | None = None
    revisit_longest: Period = 10.0
    late_window: Seconds = 5.0
    report_every: Count = 1
    association: Literal["labels", "gnn", "pda", "jpda"] | None = None
    birth: Chance = 0.05
    confirm: Chance = 0.98
    end: Chance = 0.01
    lifetime: Positive = 200.0
    min_speed: NonNegative = 0.0
    delete_after: Period | None = None

    @model_validator(mode="after")
    def _check(self) -> "Tracker":
        if not self.end < self.birth <= self.confirm:
            raise Mistake("birth", "must be above `end`, and at most `confirm`")
        return self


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
    association_sigma: NonNegative = 0.0
    forget_after: Period | None = None

    @property
    def event_triggered(self) -> bool:
        return self.pattern == "lt-driven" and self.threshold is not None
