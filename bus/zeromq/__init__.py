"""Nodes in processes of their own: data sockets, both ends of control, and real time."""
