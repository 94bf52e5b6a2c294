from .series import OutputAxis, axis_of  # noqa: F401
