"""The Cobaya theory and likelihood."""
