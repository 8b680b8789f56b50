"""Running a scenario: in this process, or with a process for each node."""
