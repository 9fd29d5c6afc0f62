"""The accuracy of `solve`."""
