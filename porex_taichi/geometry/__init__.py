"""Pore geometry. The node (i, j, k) fills the unit cube whose centre is (i + ½, j + ½, k + ½)."""
