"""Chooses the mesh and the degree: a loop around whole solves, which nothing below knows of. Private."""
