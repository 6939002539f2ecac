"""Scans: reading them, cropping them, and telling pore from solid."""
