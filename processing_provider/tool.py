"""The base of every tool: its name and help, and the one place where errors become QGIS's."""

from __future__ import annotations

import html
import time
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
    QgsProcessingParameterDefinition,
)
from qgis.PyQt.QtCore import QCoreApplication, QEventLoop, QThread
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QApplication

from ..algorithms import packages
from ..algorithms.errors import Cancelled, TerraRoofError
from ..algorithms.execution.job import Job, Listener
from ..algorithms.formats.outputs import staged
from . import manual, running, settings
from .refusals import refusal
from .run import Run

BREATH = 0.1  # seconds between turns of the event loop, in a run on the main thread
SECTIONS = {
    "surfaces": "Surfaces from images",
    "buildings": "Buildings",
    "checking": "Simulation and checking",
}


def icon(name: str = "terraroof") -> QIcon:
    """One of the plugin's icons."""
    return QIcon(str(Path(__file__).parents[1] / "icons" / f"{name}.svg"))


class _Feedback(Listener):
    """Passes a job's messages and progress on to Processing."""

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback = feedback
        self._next_breath = 0.0

    def info(self, message: str) -> None:
        self._feedback.pushInfo(message)

    def warn(self, message: str) -> None:
        self._feedback.pushWarning(message)

    def progress(self, fraction: float) -> None:
        self._feedback.setProgress(100 * fraction)

    def cancelled(self) -> bool:
        if time.monotonic() > self._next_breath:
            _keep_window_alive()
            self._next_breath = time.monotonic() + BREATH
        return self._feedback.isCanceled()


def _keep_window_alive() -> None:
    """QGIS 3.22 runs a model on the main thread, where nothing is drawn and no Cancel is heard unless we let it be.

    Clicks get through only while Processing's modal progress dialog keeps them from the rest of QGIS.
    """
    application = QCoreApplication.instance()
    if application is None or QThread.currentThread() != application.thread():
        return
    flags = QEventLoop.ProcessEventsFlag
    application.processEvents(flags.AllEvents if QApplication.activeModalWidget() else flags.ExcludeUserInputEvents)


class Tool(QgsProcessingAlgorithm):
    """A Processing algorithm. A subclass fills in the attributes below, `define` and `execute`."""

    key = ""  # the tool's id, fixed for good
    title = ""
    section = ""  # a key of SECTIONS
    summary = ""  # plain text; a blank line starts a paragraph
    keywords = ""
    needs: tuple[str, ...] = ()  # modules beyond the essential ones

    def define(self) -> list[QgsProcessingParameterDefinition | QgsProcessingOutputDefinition]:
        """The parameters, made with `parameters`, and any outputs that are plain values."""
        raise NotImplementedError

    def execute(self, run: Run) -> dict[str, Any] | None:
        """Do the work, and return the outputs that are plain values."""
        raise NotImplementedError

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def groupId(self) -> str:
        return self.section

    def group(self) -> str:
        return SECTIONS[self.section]

    def tags(self) -> list[str]:
        return self.keywords.split()

    def icon(self) -> QIcon:
        return icon(self.section)

    def shortHelpString(self) -> str:
        paragraphs = [" ".join(part.split()) for part in self.summary.split("\n\n")]
        return "".join(f"<p>{html.escape(paragraph, quote=False)}</p>" for paragraph in paragraphs)

    def helpUrl(self) -> str:
        return manual.page_url(manual.PAGES[self.key])

    def createInstance(self) -> Tool:
        return type(self)()

    def initAlgorithm(self, _config: dict[str, Any] | None = None) -> None:
        for definition in self.define():
            if isinstance(definition, QgsProcessingOutputDefinition):
                self.addOutput(definition)
            else:
                self.addParameter(definition)

    def accepts(self, definition: QgsProcessingParameterDefinition, value: Any, context: QgsProcessingContext) -> bool:
        """Whether a value is fit for a parameter. A tool overrides this where QGIS's own check does harm."""
        return definition.checkValueIsAcceptable(value, context)

    def checkParameterValues(self, values: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        """QGIS's own words are "not found" for a file that is damaged, and "incorrect" for all else."""
        for definition in self.parameterDefinitions():
            value = values.get(definition.name())
            if not self.accepts(definition, value, context):
                return False, refusal(definition, value, context)
        return True, ""

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> dict[str, Any]:
        """Run `execute` with staged outputs, which are all committed or all dropped."""
        feedback = feedback or QgsProcessingFeedback()
        try:
            packages.require(*packages.ESSENTIAL, *self.needs)
            with running.registered(feedback), staged() as stage, Job(_Feedback(feedback), settings.current()) as job:
                run = Run(self, parameters, context, job, stage)
                values = self.execute(run) or {}
                job.progress(1.0)
        except Cancelled:
            raise QgsProcessingException("Cancelled. Nothing was written.") from None
        except MemoryError:
            raise QgsProcessingException("Memory ran out. Use a smaller extent, or fewer workers.") from None
        except TerraRoofError as error:
            raise QgsProcessingException(str(error)) from None
        return {**run.finish(), **values}
