"""The `[quantities]` of a case: numbers that are worked out from each output."""
