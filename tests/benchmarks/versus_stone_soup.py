"""A nearest-neighbour tracker among clutter, against Stone Soup's, and how it scales."""

import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

from measure import Line, best_of
from trackbus.bus.clock import SECOND
from trackbus.bus.node import Batch
from trackbus.bus.protocol.messages import Message
from trackbus.launch import load
from trackbus.launch.assembly.loading import plan_of
from trackbus.launch.assembly.nodes import build_node
from trackbus.launch.files.samples import read_measurements
from trackbus.launch.scenario.nodes import Sensor

SCANS, BATCH = 15, Batch(0, 0, 1, 1)


def scene(targets):
    """One target per square kilometre, and a false alarm for every five."""
    spread = 500 * targets**0.5
    sensor = {"measures": "position", "sigma": [8, 8], "period": 1, "detection_probability": 0.9}
    changes = {
        "models": {"m": {"modes": [{"motion": "cv", "q": 1}]}},
        "targets": {
            "all": {
                "model": "m",
                "count": targets,
                "position": [0, 0],
                "spread": spread,
                "velocity_spread": 15,
            }
        },
        "sensors": {"s": sensor | {"clutter": targets / 5, "max_range": 1.5 * spread}},
        "trackers": {"t": {"sensors": ["s"], "model": "m", "velocity_sigma": 15}},
        "centres": {},
    }
    plan = plan_of(load("crossing-targets", changes))
    node = build_node(plan, "s", BATCH)
    return plan, [node.step(k * SECOND, []).outbox[0][1] for k in range(SCANS)]


def ours(plan, scans):
    tracker = build_node(plan, "t", BATCH)
    for seq, scan in enumerate(scans):
        step = tracker.step(scan.time, [Message("s", 0, seq, scan.time, scan)])
    return len(step.outbox[0][1].ids)


def theirs(scans):
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(1), ConstantVelocity(1)])
    sensor = LinearGaussian(4, (0, 2), 64 * np.eye(2))
    updater, deleter = KalmanUpdater(sensor), UpdateTimeStepsDeleter(3)
    hypothesiser = DistanceHypothesiser(
        KalmanPredictor(motion), updater, Mahalanobis(), missed_distance=3.7
    )
    associator = GNNWith2DAssignment(hypothesiser)
    prior = GaussianState(np.zeros((4, 1)), np.diag([0, 225.0, 0, 225]))
    initiator = MultiMeasurementInitiator(prior, deleter, associator, updater, sensor, min_points=3)
    stamps = [datetime(2020, 1, 1) + timedelta(seconds=k) for k in range(len(scans))]
    detector = [
        (stamp, {Detection(z, stamp, sensor) for z in scan.value})
        for stamp, scan in zip(stamps, scans, strict=True)
    ]
    *_, (_, tracks) = MultiTargetTracker(initiator, deleter, detector, associator, updater)
    return len(tracks)


def clutter():
    small, large = scene(100), scene(1000)
    start = time.perf_counter()
    found = theirs(small[1]), ours(*small)
    peer = time.perf_counter() - start
    assert all(95 <= count <= 110 for count in found), found
    few, many = best_of(5, lambda: ours(*small), lambda: ours(*large))
    yield Line(
        f"100 targets in clutter, {SCANS} scans",
        f"{few * 1e3:.0f} ms",
        f"Stone Soup {peer:.1f} s",
        f"{peer / few:.0f}×",
        "≥ 10×",
        peer / few >= 10,
    )
    yield Line(
        "Ten times the targets",
        f"{many * 1e3:.0f} ms",
        f"{few * 1e3:.0f} ms",
        f"{many / few:.1f}×",
        "≤ 15×",
        many / few <= 15,
    )


def reading():
    rng, table = np.random.default_rng(1), Sensor(measures="position", sigma=[1, 1], period=1)
    with tempfile.TemporaryDirectory() as folder:
        paths = {rows: Path(folder, f"{rows}.csv") for rows in (100_000, 1_000_000)}
        for rows, path in paths.items():
            data = np.column_stack([1.7e9 + np.arange(rows) / 10, rng.normal(0, 1e3, (rows, 2))])
            np.savetxt(path, data, "%.3f", ",", header="time,x,y", comments="")
        few, many = best_of(
            2, *(lambda p=p: read_measurements(p, table, ["x", "y"], 2) for p in paths.values())
        )
    yield Line(
        "Reading a million rows",
        f"{many:.1f} s",
        f"100,000 rows {few:.2f} s",
        f"{many / few:.1f}×",
        "linear (≤ 13×)",
        many / few <= 13,
    )
