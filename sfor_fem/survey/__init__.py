"""Examines the data in time: their breaks, and the longest steps that miss nothing. Private."""
