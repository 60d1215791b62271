"""Running a tool through the real Processing framework."""

from pathlib import Path

from qgis.core import QgsProcessingContext, QgsProcessingFeedback, QgsProject


class Feedback(QgsProcessingFeedback):
    """Keeps what was said. With `cancel_at`, presses Cancel once progress reaches that percentage."""

    def __init__(self, cancel_at=None):
        super().__init__()
        self.lines, self.warnings, self.steps = [], [], []
        self.cancel_at = cancel_at
        self.progressChanged.connect(self._progressed)

    def _progressed(self, percent):
        self.steps.append(percent)
        if self.cancel_at is not None and percent >= self.cancel_at:
            self.cancel()

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.lines.append(text)
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.lines.append(text)


class Results(dict):
    log = ""
    warnings = ""


def plain(value):
    """Paths as the strings that QGIS wants."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def run(tool, feedback=None, context=None, **parameters):
    import processing

    feedback = feedback or Feedback()
    if context is None:
        context = QgsProcessingContext()
        context.setProject(QgsProject.instance())
    name = f"terraroof:{tool}" if isinstance(tool, str) and ":" not in tool else tool
    results = Results(processing.run(name, plain(parameters), feedback=feedback, context=context))
    results.log, results.warnings = "\n".join(feedback.lines), "\n".join(feedback.warnings)
    return results
