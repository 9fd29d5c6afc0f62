"""The case file: TOML that describes a case, refers to its data, and holds no code."""
