"""How targets move, how modes switch, and what sensors measure."""
