"""How results look when QGIS loads them. Each style is a function of one layer."""
