"""Messages, and the forms in which they are sent and stored."""
