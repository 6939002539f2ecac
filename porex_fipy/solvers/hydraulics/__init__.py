"""The flow and the pressure drop of a whole bed, as its resistance changes."""
