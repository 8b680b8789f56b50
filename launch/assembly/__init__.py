"""From a resolved scenario to the models, wiring, batches and nodes of a run."""
