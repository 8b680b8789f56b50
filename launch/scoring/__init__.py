"""Setting estimates against the truth."""
