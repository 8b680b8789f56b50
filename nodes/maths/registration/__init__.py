"""Estimating sensor biases, and measurements with them removed."""
