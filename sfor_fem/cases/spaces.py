from ufl import split as scalar_parts  # noqa: F401
