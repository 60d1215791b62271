"""A small reader of GLB files, written from the glTF specification and sharing no code with the writer."""

import json
import struct

import numpy as np
from osgeo import gdal

TYPES = {5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3}


class Glb:
    def __init__(self, path):
        data = path.read_bytes()
        magic, version, length, text_length = struct.unpack_from("<4sIII", data)
        assert (magic, version, length) == (b"glTF", 2, len(data))
        self.document = json.loads(data[20 : 20 + text_length])
        self.binary = data[28 + text_length :]

    def view(self, number):
        view = self.document["bufferViews"][number]
        return self.binary[view["byteOffset"] : view["byteOffset"] + view["byteLength"]]

    def values(self, number):
        accessor = self.document["accessors"][number]
        values = np.frombuffer(self.view(accessor["bufferView"]), TYPES[accessor["componentType"]])
        return values.reshape(accessor["count"], WIDTHS[accessor["type"]])

    def primitives(self):
        """Each primitive, with its triangles' corners as (triangle, corner, xyz) with z up."""
        for node in self.document["nodes"]:
            for primitive in self.document["meshes"][node["mesh"]]["primitives"]:
                x, y, z = (self.values(primitive["attributes"]["POSITION"]).astype(float) + node["translation"]).T
                yield primitive, np.column_stack([x, -z, y])[self.values(primitive["indices"]).reshape(-1, 3)]

    def triangles(self):
        return np.concatenate([triangles for _, triangles in self.primitives()])

    def volume(self):
        return np.linalg.det(self.triangles()).sum() / 6

    def column(self, name):
        metadata = self.document["extensions"]["EXT_structural_metadata"]
        properties = metadata["schema"]["classes"]["building"]["properties"]
        (key,) = (key for key, entry in properties.items() if entry["name"] == name)
        values = []
        for table in metadata["propertyTables"]:
            data = self.view(table["properties"][key]["values"])
            if properties[key]["type"] == "STRING":
                offsets = np.frombuffer(self.view(table["properties"][key]["stringOffsets"]), "<u4")
                values += [data[start:end].decode() for start, end in zip(offsets, offsets[1:])]
            else:
                values += [None if value == properties[key]["noData"] else value for value in np.frombuffer(data)]
        return values

    def picture(self, primitive, folder):
        material = self.document["materials"][primitive["material"]]["pbrMetallicRoughness"]
        image = self.document["images"][self.document["textures"][material["baseColorTexture"]["index"]]["source"]]
        (folder / "texture.jpg").write_bytes(self.view(image["bufferView"]))
        return gdal.Open(str(folder / "texture.jpg")).ReadAsArray()
