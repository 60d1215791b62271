"""From point clouds to buildings."""
