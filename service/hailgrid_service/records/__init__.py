"""The database: its tables, and all that reads and writes them. Nothing here knows of HTTP."""
