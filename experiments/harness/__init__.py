"""What runs an experiment, times it and stores its results."""
