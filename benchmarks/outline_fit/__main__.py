"""Fit the scores, write those of all towns into the source, and keep the others for the benchmarks."""

from .folds import fit_folds
from .samples import labelled_images
from .tables import save

save(fit_folds(list(labelled_images())))
