"""What a run says of itself: whatever was left out, fell back, had no effect or diverged."""

from ....bus.links.statistics import RunStatistics
from ...assembly.plan import Plan
from ..observer import Scores
from .estimators import of_estimators
from .facts import Facts, Figures, Note
from .idle import of_idle_settings
from .nodes import of_nodes


def notes_of(plan: Plan, scores: Scores, totals: RunStatistics, figures: Figures) -> list[Note]:
    """Warnings first. Among them, what went wrong at a node comes before its effect on figures."""
    facts = Facts(plan, scores, totals, totals.links(), figures)
    notes = [
        *of_nodes(facts),
        *of_estimators(facts),
        *map(Note, plan.data.notes),
        *map(Note, of_idle_settings(facts)),
    ]
    return sorted(dict.fromkeys(notes), key=lambda note: not note.warns)
