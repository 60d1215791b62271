"""3D roof lines from an ortho-image and a DEM, after Lee, Woo and Jung (2005)."""
