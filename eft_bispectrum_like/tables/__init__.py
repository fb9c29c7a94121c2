"""Build, store, find and check the loop tensors."""
