"""Alembic runs this. `Database` gives it a connection that holds the write lock, so copies may start together."""

from alembic import context

context.configure(connection=context.config.attributes["sql"], transactional_ddl=True, render_as_batch=True)
context.run_migrations()
