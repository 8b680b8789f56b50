"""Where a sensor's scans come from: the truth, or a file."""

import numpy as np

from ...bus.clock import to_ns
from ...bus.node import Batch
from ...nodes.playback import Playback
from ...nodes.sensor import Source
from ...nodes.simulation import Simulation
from .plan import Plan
from .truth import build_world, row_ids, target_labels


def build_source(plan: Plan, name: str, batch: Batch) -> Source:
    table = plan.spec.sensors[name]
    if table.file is not None:
        return _playback(plan, name, batch)
    return Simulation(plan.sensors[name], build_world(plan, batch), to_ns(table.offset), batch.seed)


def _playback(plan: Plan, name: str, batch: Batch) -> Playback:
    samples, origin = plan.data.measurements(name), plan.spec.time_origin_ns or 0
    numbers = np.zeros(len(samples.time), np.int64)
    if samples.labels is not None:
        known = {label: number for number, label in enumerate(target_labels(plan))}
        numbers = np.array([known[label] for label in samples.labels], np.int64)
    order = np.lexsort([numbers, samples.time])
    values = samples.local(plan.spec.geodetic_origin)[order]
    instants, time = samples.instants - origin, samples.time[order] - origin
    return Playback(row_ids(batch), instants, time, numbers[order], values, samples.origins)
