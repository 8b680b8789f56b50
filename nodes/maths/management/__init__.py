"""Track management: starting, confirming, updating and ending tracks."""
