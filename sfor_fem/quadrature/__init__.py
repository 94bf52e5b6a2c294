"""Integrates data over the mesh, refining only where they need it. Private."""
