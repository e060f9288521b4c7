"""A fleet shard: the owner of some drivers."""
