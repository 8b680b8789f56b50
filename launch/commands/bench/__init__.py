"""`trackbus bench`: how long a measurement takes to become a fused track."""
