"""What a user asks for, from the command line or from Python."""
