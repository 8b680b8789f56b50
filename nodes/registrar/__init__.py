"""The registration node: several sensors' scans in, one corrected scan out."""
