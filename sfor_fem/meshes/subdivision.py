from .refinement import subdivided  # noqa: F401
