"""`hailgrid export`: a period of the service's records as files to read, and as files to simulate."""
