"""The live view. `report.picture` draws with Matplotlib, and Taichi's GUI merely shows that."""
