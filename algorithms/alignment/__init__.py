"""Co-registration: the 3D shift that puts one DEM onto another."""
