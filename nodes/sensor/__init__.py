"""The sensor node, whose scans are simulated or played back."""
