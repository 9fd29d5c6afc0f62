"""Every use of a private or experimental interface of JAX or XLA.

Import this subpackage only if `release.INTERNALS` is true.
"""
