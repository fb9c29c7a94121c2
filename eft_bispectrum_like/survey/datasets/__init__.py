"""Whole datasets: load, describe and write them."""
