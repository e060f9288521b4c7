"""What each copy of the service does in the background: it follows the cluster, and records what is said."""
