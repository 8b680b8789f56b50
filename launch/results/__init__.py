"""What a run leaves behind: arrays, a table for people, and a folder of files."""
