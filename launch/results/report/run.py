"""The report of one run."""

import tomli_w

from ...assembly.loading import plan_of
from ...readable import readable
from ..outcome import Outcome
from ..terminal import fault_lines, figure, figure_keys, heading, headline, link_counts
from . import charts
from .findings import findings, rules_of, verdict
from .page import Palette, render
from .topology import topology
from .track_map import track_map


def run_report(result: Outcome) -> str:
    """The whole page, as HTML."""
    summary, plan = result.summary, plan_of(result.scenario)
    estimators = summary["estimators"]
    palette, keys = Palette(estimators, rules_of(summary)), figure_keys(estimators.values())
    rows = [
        {
            "name": name,
            "colour": palette.colours[name],
            "verdict": verdict(figures),
            "cells": [
                (
                    figure(key, figures.get(key)),
                    [figure(key, v) for v in figures["ci95"].get(key) or ()],
                )
                for key in keys
            ],
        }
        for name, figures in estimators.items()
    ]
    tracks, map_thinned = track_map(result, palette)
    data = {
        "charts": {
            "curves": charts.curves(result, palette),
            "timeline": [charts.timeline(result)],
            "biases": charts.biases(result),
        },
        "map": tracks,
    }
    return render(
        "run.html",
        data,
        title=summary["scenario"],
        subtitle=plan.spec.description,
        headline=headline(summary),
        faults=fault_lines(result.scenario.resolved()["faults"]),
        summary=summary,
        warnings=summary["warnings"],
        findings=findings(summary),
        thinned=charts.thinning(result) | {"map": map_thinned},
        headings=[heading(key).replace("\n", " ") for key in keys],
        rows=rows,
        counts=link_counts(summary["links"]),
        topology=topology(plan, summary["links"]),
        scenario=tomli_w.dumps(readable(result.scenario.resolved())),
    )
