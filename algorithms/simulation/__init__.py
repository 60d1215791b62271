"""The simulator: scenes whose truth is known, and the images and LiDAR points that sensors would take of them."""
