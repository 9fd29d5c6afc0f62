"""The inverse problem in two dimensions: the flux along the wall of a `Box`, from its front."""
