"""The interactive dashboard. Only `page` and `server` need the `dashboard` extra."""
