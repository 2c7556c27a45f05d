"""Bokeh figures inside ipywidgets: offline, and never out of step with Python."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ipywidgets as widgets
from bokeh.core.serialization import Serializer
from bokeh.events import DocumentReady
from bokeh.protocol.messages.patch_doc import patch_doc
from bokeh.resources import Resources
from jupyter_bokeh import BokehModel


def script_output(source: str) -> dict[str, Any]:
    return {"output_type": "display_data", "data": {"application/javascript": source}, "metadata": {}}


def bokeh_loader() -> widgets.Output:
    """Puts BokehJS on the page. As a widget's state, it is not saved with the notebook."""
    library = "\n".join(Resources(mode="inline", components=["bokeh"]).js_raw)
    source = f"if (window.Bokeh === undefined) (function () {{ {library} }}).call(window);"
    return widgets.Output(outputs=(script_output(source),), layout={"display": "none"})


class Canvas(BokehModel):
    """Sends each frame as one patch, and the whole picture to every view that reports ready.

    BokehModel sends dozens of messages for a frame, and the server drops messages beyond 1,000 a second.
    It also shows its initial data after a page reload or a second display. Change the figures only inside
    `frame`, and add no Bokeh models after construction.
    """

    def __init__(self, figures: Any) -> None:
        self._lock = threading.RLock()  # widget messages may arrive on a subshell's thread
        self._latest: dict[tuple[str, str], Any] = {}
        self._unsent: set[tuple[str, str]] = set()
        figures.name = "twodes_nb"
        super().__init__(figures)
        self._document.on_event(DocumentReady, lambda _: self._send_changes(set(self._latest)))

    def close(self) -> None:
        if self.comm is not None:  # BokehModel fails when closed twice, which garbage collection does
            super().close()

    def _document_patched(self, event: Any) -> None:
        if event.setter is not self:
            key = event.model.id, event.attr
            self._latest[key] = event
            self._unsent.add(key)

    def _sync_model(self, model: Any, content: dict[str, Any], buffers: Any) -> None:
        # Only events matter here. Sizes and zooms stay with the view that has them.
        if content.get("kind") == "MessageSent":
            with self._lock:
                super()._sync_model(model, content, buffers)

    @contextmanager
    def frame(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            finally:
                self._send_changes(self._unsent)
                self._unsent = set()

    def _send_changes(self, keys: set[tuple[str, str]]) -> None:
        if keys:
            serializer = Serializer(references=set(self._document.models), deferred=False)
            events = serializer.encode([event for key, event in self._latest.items() if key in keys])
            message = patch_doc(patch_doc.create_header(), {}, {"events": events})
            for payload in (message.header_json, message.metadata_json, message.content_json):
                self.send({"msg": "patch", "payload": payload})
