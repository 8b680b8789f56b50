"""The fusion centre node: reports in, fused tracks out."""
