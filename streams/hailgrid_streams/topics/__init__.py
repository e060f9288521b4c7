"""A cluster's topics: what they should be, who may use them, and creating and checking them."""

from hailgrid_streams.topics.admin import TopicAdmin, topic_admin
from hailgrid_streams.topics.checks import check_role, check_topics, writable_topics
from hailgrid_streams.topics.creation import ensure_topics

__all__ = ["TopicAdmin", "check_role", "check_topics", "ensure_topics", "topic_admin", "writable_topics"]
