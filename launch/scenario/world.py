"""The tables that describe motion: models and targets."""

from typing import Annotated

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from ...nodes.maths.models.motion import Layout, Motion
from .base import (
    MAX_MODES,
    MAX_TARGETS,
    Mistake,
    NonNegative,
    Number,
    Options,
    PerAxis,
    Period,
    Point,
    Positive,
    Probability,
    Seconds,
    SitedTable,
    Table,
)
from .plugins import MOTION

_OF_MOTIONS = ("q_turn", "turn_rate", "acceleration")  # options that are keys of their own


class Mode(Table):
    """One of a model's `modes`."""

    angles = ("turn_rate",)

    motion: str
    q: NonNegative
    q_vertical: NonNegative | None = None
    options: Options = None
    q_turn: NonNegative | None = None
    turn_rate: Number | None = None
    acceleration: Point | None = None
    noise_scale: Positive = 1.0
    stay: Annotated[list[Probability], Field(min_length=1, max_length=500)] | None = None

    _kind: type[Motion] = PrivateAttr()

    @property
    def angular(self) -> bool:
        return self._kind.angular

    def build(self, layout: Layout, q: float) -> Motion:
        """The motion, in a model with this layout."""
        arguments = MOTION.arguments(
            self._kind, self.options, **{k: getattr(self, k) for k in _OF_MOTIONS}
        )
        self.only_with(layout.dims == 3, "to Cartesian motion in 3-D", "q_vertical")
        motion = MOTION.make(self._kind, (layout, q), arguments)
        motion.q_vertical = self.q_vertical
        return motion

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> "Mode":
        self._kind = MOTION.find("motion", self.motion, info.context)
        for key in _OF_MOTIONS:
            self.only_with(key in MOTION.options(self._kind), MOTION.only_to("motion", key), key)
        return self


class Model(Table):
    """A table of `models`."""

    angles = ("turn_rate_sigma",)

    modes: Annotated[list[Mode], Field(min_length=1, max_length=MAX_MODES)]
    transition: list[list[Probability]] | None = None
    step: Period = 1.0
    probabilities: list[Probability] | None = None
    acceleration_sigma: Positive = 10.0
    turn_rate_sigma: Positive = 0.1
    climb_sigma: Positive | None = None
    range: Positive | None = None

    @property
    def angular(self) -> bool:
        return self.modes[0].angular

    @model_validator(mode="after")
    def _check(self) -> "Model":
        count = len(self.modes)
        if self.transition is None and count > 1:
            raise Mistake("transition", f"missing; {count} modes need a {count}×{count} matrix")
        if self.transition is not None and len(self.transition) != count:
            raise Mistake("transition", f"needs a row for each of the {count} modes")
        for i, row in enumerate(self.transition or []):
            _check_distribution(f"transition[{i}]", row, count)
        for i, mode in enumerate(self.modes):
            if mode.stay and min(mode.stay) < 1 and (self.transition or [[1]])[i][i] == 1:
                raise Mistake(f"modes[{i}].stay", "`transition` must say where this mode leads")
        if self.probabilities is not None:
            _check_distribution("probabilities", self.probabilities, count)
        if any(mode.angular != self.angular for mode in self.modes):
            raise Mistake("modes", "angle-space and Cartesian modes cannot share a model")
        self.only_with(self.angular, "to angle-space modes", "range")
        if self.angular and self.range is None:
            raise Mistake(
                "range", "missing; it maps `q` to angles. Give the shortest range expected"
            )
        return self


def _check_distribution(key: str, row: list[float], count: int) -> None:
    if len(row) != count:
        raise Mistake(key, f"has {len(row)} entries for {count} modes")
    if abs(sum(row) - 1) > 1e-6:
        raise Mistake(key, f"must sum to 1, but this row sums to {sum(row):.10g}")


class Leg(Table):
    """A stretch of a fixed path, with a steady turn and acceleration."""

    angles = ("turn_rate",)

    duration: Period
    turn_rate: Number = 0.0
    acceleration: Number = 0.0


class Target(SitedTable):
    """A table of `targets`."""

    model: str | None = None
    legs: list[Leg] | None = None
    count: Annotated[int, Field(ge=1, le=MAX_TARGETS)] = 1
    spread: PerAxis = 0.0
    velocity_spread: PerAxis = 0.0
    start: Seconds = 0.0
    end: Seconds | None = None

    @model_validator(mode="after")
    def _check(self) -> "Target":
        if sum(source is not None for source in (self.model, self.legs, self.file)) != 1:
            raise Mistake("", "needs exactly one of `model`, `legs` and `file`")
        self.check_columns()
        simulated = ("position", "velocity", "count", "spread", "velocity_spread", "start", "end")
        self.only_with(self.file is None, "with `model` or `legs`", *simulated, "latitude")
        if self.file is None and self.position is None and not self.sited:
            raise Mistake("position", "missing; give it, or `latitude` and `longitude`")
        if self.end is not None and self.end <= self.start:
            raise Mistake("end", "must come after `start`")
        return self
