"""The tables, figures and theorems of Ghanmi, Mani-Aouadi and Triki."""
