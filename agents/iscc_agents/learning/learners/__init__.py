"""The algorithms that train a policy, and their settings."""
