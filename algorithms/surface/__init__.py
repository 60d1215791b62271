"""A surface model and its ortho-image as the methods read them: on square cells, each with its noise."""
