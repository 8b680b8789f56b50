"""Scenario files: their form, their checks, and the built-in ones."""
