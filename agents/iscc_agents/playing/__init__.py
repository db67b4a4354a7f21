"""Playing the same seeded episodes with any way of deciding, on any id."""
