"""Shapefiles as older programs wrote them."""

from pathlib import Path

from shapely.geometry import box

from terraroof.algorithms.formats.vectors import Feature, Table, write_table


def legacy_shapefile(path, row, code_page, shape=None, crs="EPSG:32633"):
    """One feature whose names and texts are in a code page that neither a .cpg nor the table's header names."""
    stand_ins = {}
    for letter, text in zip("ABCDEFGHIJ", [*row, *row.values()]):
        stand_ins[text] = letter * len(text.encode(code_page))
    attributes = {stand_ins[name]: stand_ins[value] for name, value in row.items()}
    write_table(path, Table([Feature(shape or box(0, 0, 1, 1), attributes)], crs, dict.fromkeys(attributes, str)))
    table = Path(path).with_suffix(".dbf")
    content = table.read_bytes()
    for text, stand_in in stand_ins.items():
        content = content.replace(stand_in.encode(), text.encode(code_page))
    table.write_bytes(content)
    table.with_suffix(".cpg").unlink()
    return path
