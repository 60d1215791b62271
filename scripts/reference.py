"""Writes docs/tools.md from the tools themselves."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingParameterDefinition, QgsProcessingProvider

from ..processing_provider.tool import SECTIONS, Tool
from .headless import headless_qgis

PAGE = Path(__file__).parents[1] / "docs" / "tools.md"
_INTRODUCTION = """# Tool reference

Written by `make generated` from the tools' own help. In a script or with `qgis_process`, a tool's id is
`terraroof:` and the name in its heading. *Advanced* parameters sit under that heading in the dialog.
"""


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


def _row(parameter: QgsProcessingParameterDefinition) -> str:
    flags, known = parameter.flags(), QgsProcessingParameterDefinition.Flag
    default, text = parameter.defaultValue(), parameter.help()
    notes = ["output" if parameter.isDestination() else "", "optional" if flags & known.FlagOptional else ""]
    notes += ["advanced" if flags & known.FlagAdvanced else ""]
    if isinstance(default, (bool, int, float, str)) and default != "":
        notes.append(f"default {default:g}" if isinstance(default, float) else f"default {default}")
    if parameter.type() == "enum":
        text += " " + "; ".join(f"{index}: {option}" for index, option in enumerate(parameter.options())) + "."
    meaning = _cell(f"**{parameter.description()}.** {text}")
    return f"| `{parameter.name()}` | {', '.join(filter(None, notes))} | {meaning} |"


def reference(provider: QgsProcessingProvider) -> str:
    lines = [_INTRODUCTION]
    tools = sorted((each for each in provider.algorithms() if isinstance(each, Tool)), key=lambda tool: tool.key)
    for section, heading in SECTIONS.items():
        lines.append(f"## {heading}\n")
        for tool in (tool for tool in tools if tool.section == section):
            lines.append(f"### {tool.title}: `{tool.key}`\n")
            lines += [_cell(paragraph) + "\n" for paragraph in tool.summary.split("\n\n")]
            lines += ["| name | | meaning |", "|---|---|---|", *map(_row, tool.parameterDefinitions())]
            values = [
                output
                for output in tool.outputDefinitions()
                if not tool.parameterDefinition(output.name()) or output.type() == "outputNumber"
            ]
            lines += [*(f"| `{output.name()}` | result | {_cell(output.description())} |" for output in values), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    with headless_qgis() as loaded:
        PAGE.write_text(reference(loaded), "utf-8")
