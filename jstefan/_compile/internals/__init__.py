"""Every use of a private or experimental interface. Import it only if `release.INTERNALS`."""
