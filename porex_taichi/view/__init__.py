"""The live view. Drawing a frame needs only Matplotlib; Taichi's GUI merely shows it."""
