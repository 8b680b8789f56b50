"""Estimation, on arrays with a row for each track. It knows nothing of the bus."""
