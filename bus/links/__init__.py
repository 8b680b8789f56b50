"""A link from one node to another, with its faults and its statistics."""
