"""What an expression means as numbers: its values, its range and its jumps; special functions and tables."""
