from risbeam.config.editing import has_key  # noqa: F401
