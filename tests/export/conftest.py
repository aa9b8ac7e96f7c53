from export.engines import engines  # noqa: F401
