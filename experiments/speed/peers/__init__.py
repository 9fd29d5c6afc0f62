"""What the benchmark measures jstefan against. Each solves a flux wall from a given profile."""
