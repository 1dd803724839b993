"""Random fields: quantities that vary from place to place, or in time."""
