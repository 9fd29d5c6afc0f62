"""The integral equation of Ghanmi, Mani-Aouadi and Triki, and Tikhonov regularisation of it."""
