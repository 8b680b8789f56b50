"""Keeping what happened on the bus, and feeding it to the centres again."""
