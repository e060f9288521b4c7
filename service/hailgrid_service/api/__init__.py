"""The routes, with the types of their bodies and answers. OpenAPI is made from those types."""
