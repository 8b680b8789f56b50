"""The names of the streams that nodes publish on."""

from ...bus.node import escape

MEASUREMENTS = "measurements"
TRACKS = "tracks"
BIASES = "biases"
FEEDBACK = "feedback"
REQUESTS = "requests"


def reports(centre: str) -> str:
    """The stream of a source's reports to this centre."""
    return f"reports/{escape(centre)}"


def relayed(centre: str, tracker: str) -> str:
    """The stream on which a centre passes a tracker's reports on to this centre."""
    return f"relayed/{escape(centre)}/{escape(tracker)}"
