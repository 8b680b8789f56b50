"""Estimators of one track per row: the IMM and its family."""
