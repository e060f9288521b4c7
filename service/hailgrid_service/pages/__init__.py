"""The console, the driver's page and the rider's. Their files need no token, and hold no data."""
