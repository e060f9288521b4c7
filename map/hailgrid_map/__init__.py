"""The live map: what it knows of a cluster, and the files that draw it in a browser."""
