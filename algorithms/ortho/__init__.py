"""True ortho-images: each cell coloured from a view that really sees it."""
