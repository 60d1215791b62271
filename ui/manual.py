"""The manual in a window of its own, read from the plugin's folder with no network."""

from __future__ import annotations

import re
from pathlib import Path

from qgis.PyQt.QtCore import QObject, Qt, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices, QImage, QKeySequence, QTextBlock, QTextCursor, QTextDocument, QTextTable
from qgis.PyQt.QtWidgets import QApplication, QLineEdit, QMainWindow, QTextBrowser, QWidget

from ..processing_provider import manual

SIZE = (940, 720)  # pixels; it fits a screen of 1366 × 768
PICTURE_WIDTH = 860
PAGE_MARGIN, CELL_PADDING, PARAGRAPH_GAP, HEADING_GAP = 20, 5, 9, 20


def open_page(page: str = "") -> None:
    """Show a page of the manual, such as "shadow-dock.md" or "stereo.md#limits", or else its contents."""
    QDesktopServices.openUrl(QUrl(manual.page_url(page)))


def anchor_of(heading: str) -> str:
    """The name by which a link leads to a heading."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


class _Reader(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl) -> object:
        if kind != getattr(QTextDocument.ResourceType.ImageResource, "value", QTextDocument.ResourceType.ImageResource):
            return super().loadResource(kind, name)
        picture = QImage(self.document().baseUrl().resolved(name).toLocalFile())
        smooth = Qt.TransformationMode.SmoothTransformation
        return picture.scaledToWidth(PICTURE_WIDTH, smooth) if picture.width() > PICTURE_WIDTH else picture


class ManualWindow(QMainWindow):
    """Shows one page, follows its links, and goes back."""

    def __init__(self, parent: QWidget | None) -> None:
        super().__init__(parent)
        self.resize(*SIZE)
        self.visited: list[tuple[Path, str]] = []
        self.reader = _Reader()
        self.reader.setOpenLinks(False)
        self.reader.anchorClicked.connect(self._follow)
        self.setCentralWidget(self.reader)
        bar = self.addToolBar("Manual")
        bar.setMovable(False)
        self._back = bar.addAction("Back", self._go_back)
        self._back.setShortcut(QKeySequence.StandardKey.Back)
        bar.addAction("Contents", lambda: self.show_page(manual.page_path(""), "manual"))
        self._search = QLineEdit(placeholderText="Find on this page", clearButtonEnabled=True)
        self._search.returnPressed.connect(self._find)
        bar.addWidget(self._search)

    def show_page(self, path: Path, anchor: str = "") -> None:
        """Show a Markdown file, from the heading that `anchor` names."""
        self.visited.append((path, anchor))
        self._back.setEnabled(len(self.visited) > 1)
        document = self.reader.document()
        document.clear()
        document.setBaseUrl(QUrl.fromLocalFile(str(path)))
        document.setMarkdown(path.read_text("utf-8"))
        _space_out(document)
        self.setWindowTitle(f"{document.firstBlock().text()} – TerraRoof manual")
        headings = (block for block in _blocks(document) if block.blockFormat().headingLevel())
        target = next((block for block in headings if anchor_of(block.text()) == anchor), document.firstBlock())
        self.show()
        self.reader.setTextCursor(QTextCursor(target))
        self.reader.verticalScrollBar().setValue(
            round(document.documentLayout().blockBoundingRect(target).top()) * bool(anchor)
        )

    def _follow(self, link: QUrl) -> None:
        page, _ = self.visited[-1]
        path = (page.parent / link.path()).resolve() if link.path() else page
        if link.isRelative() and path.suffix == ".md":
            self.show_page(path, link.fragment())
        else:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)) if link.isRelative() else link)

    def _go_back(self) -> None:
        self.visited.pop()
        self.show_page(*self.visited.pop())

    def _find(self) -> None:
        if not self.reader.find(self._search.text()):
            self.reader.moveCursor(QTextCursor.MoveOperation.Start)
            self.reader.find(self._search.text())


def _blocks(document: QTextDocument) -> list[QTextBlock]:
    return [document.findBlockByNumber(number) for number in range(document.blockCount())]


def _space_out(document: QTextDocument) -> None:
    """Qt sets Markdown with no room around headings, and none inside tables."""
    document.setDocumentMargin(PAGE_MARGIN)
    for block in _blocks(document):
        layout, cursor = block.blockFormat(), QTextCursor(block)
        if layout.headingLevel():
            layout.setTopMargin(HEADING_GAP)
            layout.setBottomMargin(PARAGRAPH_GAP)
            cursor.setBlockFormat(layout)
    for table in (frame for frame in document.rootFrame().childFrames() if isinstance(frame, QTextTable)):
        layout = table.format()
        layout.setCellPadding(CELL_PADDING)
        layout.setCellSpacing(0)
        layout.setBorderCollapse(True)
        layout.setBottomMargin(PARAGRAPH_GAP)
        table.setFormat(layout)


class ManualViewer(QObject):
    """Answers the manual's addresses, whoever opens them: a Help button, the dock or the menu."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.window: ManualWindow | None = None
        QDesktopServices.setUrlHandler(manual.SCHEME, self, "open")
        manual.has_viewer = True

    @pyqtSlot(QUrl)
    def open(self, address: QUrl) -> None:
        """Show the page that an address names. Over a modal dialog, only a child of that dialog can be read."""
        owner = QApplication.activeModalWidget() or self.parent()
        if self.window is None or self.window.parent() is not owner:
            self._close()
            self.window = ManualWindow(owner)
            self.window.destroyed.connect(self._forget)
        self.window.show_page(manual.page_path(Path(address.path()).name), address.fragment())
        self.window.raise_()
        self.window.activateWindow()

    def stop(self) -> None:
        """Stop answering, and close the window."""
        QDesktopServices.unsetUrlHandler(manual.SCHEME)
        manual.has_viewer = False
        self._close()
        self.deleteLater()

    def _forget(self) -> None:
        self.window = None

    def _close(self) -> None:
        if self.window is not None:
            self.window.destroyed.disconnect(self._forget)
            self.window.deleteLater()
            self.window = None
