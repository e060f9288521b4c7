"""The live map: a bounded picture of a cluster, read from its topics, and the files that draw it in a browser."""
