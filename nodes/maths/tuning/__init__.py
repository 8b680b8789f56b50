"""Fitting a model and its sensors to scans, by likelihood."""
