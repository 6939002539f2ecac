"""Users' tables of measurements, read as people save them."""
