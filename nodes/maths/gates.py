"""The gate that every part uses: a squared Mahalanobis distance, by degrees of freedom."""

IN_GATE = 0.999  # the chance that a true pairing falls within it
GATE = (0.0, 10.83, 13.82, 16.27, 18.47, 20.52, 22.46, 24.32, 26.12, 27.88, 29.59)  # chi-square
