"""Public datasets and their download."""
