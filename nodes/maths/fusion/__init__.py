"""Fusion rules: one module each, behind the protocol of `rule.py`."""
