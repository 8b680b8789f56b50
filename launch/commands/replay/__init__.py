"""`trackbus replay`: a recording, fed to the centres again."""
