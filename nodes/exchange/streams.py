"""The names of the streams that nodes publish on."""

from ...bus.node import escape

MEASUREMENTS = "measurements"
TRACKS = "tracks"
BIASES = "biases"
FEEDBACK = "feedback"
REQUESTS = "requests"


def reports(centre: str) -> str:
    """The stream of a tracker's reports to this centre."""
    return f"reports/{escape(centre)}"
