"""`trackbus tune`: process noise, switching and sigmas, fitted to a scenario's scans."""
