"""Build, store, find and check the loop tensors. Users reach it through `eft-bispectrum tables`."""
