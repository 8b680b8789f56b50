"""Which detection belongs to which track, and which local tracks are the same target."""
