"""The HTTP service: an ordinary client of the public topics, which keeps its records in a database."""
