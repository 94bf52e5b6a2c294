"""Examines the data by interval bounds: `examination` for a time grid, and `layout` for a first mesh."""
