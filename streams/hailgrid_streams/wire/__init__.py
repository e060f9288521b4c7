"""What is written on each topic. Every value is msgpack, and every format has a version."""
