"""The directions of the sun and the sensor for an image, from whatever states or implies them."""
