"""The accuracy of `fit` and of its bands, on synthetic data."""
