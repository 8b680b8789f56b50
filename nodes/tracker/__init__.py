"""Tracker nodes: scans in, reports out."""
