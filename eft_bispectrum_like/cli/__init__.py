"""The `eft-bispectrum` command."""
