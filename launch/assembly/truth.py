"""The true targets of one batch."""

from collections.abc import Iterator

import numpy as np

from ...bus.clock import NEVER, SECOND, to_ns
from ...bus.node import Batch
from ...nodes.maths.arrays import RUN_SHIFT, Floats, Ints, matvec
from ...nodes.maths.models import paths
from ...nodes.maths.models.noise import Noise
from ...nodes.maths.models.world import Target, World
from ..files.rows import by_target
from .models import build_legs
from .plan import Plan
from .sites import level_at, start_of

_JUMP_TAKES = 100  # ns: the least that seconds as floats still tell apart in the longest run


def build_world(plan: Plan, batch: Batch) -> World:
    """Targets are numbered in the scenario's order, and those of a file in the order of labels."""
    targets: list[Target] = []
    number = 0
    for name, table in plan.spec.targets.items():
        if table.file is None:
            targets.append(_simulated(plan, name, batch, number))
            number += table.count
            continue
        for times, states in _recorded(plan, name):
            path = paths.Recorded((times - times[0]) / SECOND, states, batch.runs)
            targets.append(Target(row_ids(batch, number), path, int(times[0]), int(times[-1])))
            number += 1
    return World(plan.dims, targets)


def row_ids(batch: Batch, first: int = 0, count: int = 1) -> Ints:
    """The ids of `count` tracks, numbered from `first`, in each run of the batch."""
    runs = np.array(batch.indices, np.int64)
    return np.add.outer(runs << RUN_SHIFT, np.arange(first, first + count)).ravel()


def _simulated(plan: Plan, name: str, batch: Batch, number: int) -> Target:
    table, dims = plan.spec.targets[name], plan.dims
    own = row_ids(batch, 0, table.count)  # so that its noise does not depend on other targets
    start = np.tile(start_of(plan.spec, table), (len(own), 1))
    if table.spread or table.velocity_spread:
        noise, turn = Noise(batch.seed, "start", name), level_at(plan.spec, table).T
        start[:, :dims] += table.spread * (2 * noise.uniform(own, 0, dims) - 1) @ turn
        start[:, dims:] += table.velocity_spread * noise.normal(own, 1, dims) @ turn
    if table.model is not None:
        path = paths.Drawn(plan.models[table.model], start, own, batch.seed, name)
    else:
        path = build_legs(table.legs, start)
    end = NEVER if table.end is None else to_ns(table.end)
    return Target(own + number, path, to_ns(table.start), end)


def _recorded(plan: Plan, name: str) -> Iterator[tuple[Ints, Floats]]:
    samples = plan.data.truth(name)
    positions = samples.local(plan.spec.globe)
    turn = samples.from_level(plan.spec.globe)
    stated = np.full_like(positions, np.nan) if samples.velocities is None else samples.velocities
    jumped = np.zeros(len(positions), bool)
    jumped[[] if samples.jumps is None else samples.jumps] = True
    for rows in by_target(np.array(samples.labels or [""] * len(positions))):
        times = samples.time[rows] - (plan.spec.time_origin_ns or 0)
        jumps = np.flatnonzero(jumped[rows])
        stretches = zip(np.split(times, jumps), np.split(positions[rows], jumps), strict=True)
        derived = np.vstack([_velocities(*stretch) for stretch in stretches])
        derived = np.linalg.solve(turn[rows], derived[..., None])[..., 0]
        level = np.where(np.isnan(stated[rows]), derived, stated[rows])
        states = np.hstack([positions[rows], matvec(turn[rows], level)])
        yield _with_sudden_jumps(times, states, jumps)


def _velocities(times: Ints, positions: Floats) -> Floats:
    if len(times) < 2:
        return np.zeros_like(positions)
    return np.gradient(positions, times / SECOND, axis=0)


def _with_sudden_jumps(times: Ints, states: Floats, jumps: Ints) -> tuple[Ints, Floats]:
    """The target keeps its course until just before each jump, and does not sweep across it."""
    gaps, dims = times[jumps] - times[jumps - 1], states.shape[1] // 2
    early = np.minimum(gaps // 2, _JUMP_TAKES)
    held = states[jumps - 1]
    held[:, :dims] += held[:, dims:] * ((gaps - early) / SECOND)[:, None]
    return np.insert(times, jumps, times[jumps] - early), np.insert(states, jumps, held, axis=0)


def target_labels(plan: Plan) -> list[str]:
    """The label of each target number, and after them those that the truth lacks."""
    labels = [label for name in plan.spec.targets for label in plan.data.labels(name)]
    files = plan.data.all().values()
    return labels + sorted(
        {label for file in files for label in file.labels or () if label} - set(labels)
    )
