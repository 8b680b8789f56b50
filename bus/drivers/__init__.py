"""What steps the nodes: their hosts, and virtual time."""
