"""Three ways to compute one discrete solution: by forms, by assembled matrices, and on modes. Private."""
