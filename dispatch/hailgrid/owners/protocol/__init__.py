"""What zones and fleet shards share: their messages, their stored facts, and who owns what."""
