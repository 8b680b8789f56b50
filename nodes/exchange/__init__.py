"""What nodes agree on in talking to each other: streams, patterns and feedback."""
