"""The accuracy of `invert` and of its bands, and its rivals."""
