"""Reading the files that people keep: any encoding, any CSV dialect, any way to write a time."""
