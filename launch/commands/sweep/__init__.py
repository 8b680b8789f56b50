"""`trackbus sweep`: one scenario over a grid of values, on common random numbers."""

USUAL_WAIT = 30.0  # seconds that a scheduler may be without workers, enough for some to start
