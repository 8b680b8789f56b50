"""What a run leaves behind: a table for people, and a folder of files."""
