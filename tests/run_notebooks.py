"""Regenerate the notebooks in place, and report each one's time and peak memory.

With --full, run them at the paper's size and print their numbers instead; the files are left alone.
"""

import argparse
import contextlib
import os
import threading
import time
from pathlib import Path

import nbformat
import psutil
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}


def execute(notebook):
    """Returns the seconds taken and the kernel's largest resident memory in MB."""
    done, peak, start = threading.Event(), [0], time.monotonic()

    def watch():
        while not done.wait(0.05):
            with contextlib.suppress(psutil.Error):
                peak.append(sum(child.memory_info().rss for child in psutil.Process().children()))

    threading.Thread(target=watch, daemon=True).start()
    settings = {"record_timing": False, "store_widget_state": False, "coalesce_streams": True}
    NotebookClient(notebook, timeout=None, resources={"metadata": {"path": NOTEBOOKS}}, **settings).execute()
    done.set()
    return time.monotonic() - start, max(peak) / 1e6


def tidy(notebook):
    """Drop what belongs to one run only: progress bars, and references to live widgets."""
    notebook.metadata = nbformat.from_dict(KERNEL | {"language_info": {"name": "python"}})
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        for output in cell.outputs:
            if output.get("name") == "stderr" and "Warning" in output.text:
                raise SystemExit(f"A cell warned without saying so in the text:\n{output.text}")
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]


def printed(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return "\n".join(filter(None, (o.get("text") or o.get("data", {}).get("text/markdown") for o in outputs)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefixes", nargs="*", default=[""], help="only the notebooks whose names start so")
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--one-core", action="store_true", help="as on Binder; Linux only")
    options = parser.parse_args()
    if options.one_core:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for path in sorted(path for prefix in options.prefixes for path in NOTEBOOKS.glob(f"{prefix}*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        for cell in notebook.cells if options.full else ():
            cell.source = cell.source.replace("FULL_SIZE = False", "FULL_SIZE = True")
        seconds, megabytes = execute(notebook)
        tidy(notebook)
        print(f"{path.name}: {seconds:.0f} s, {megabytes:.0f} MB", flush=True)
        if options.full:
            print(printed(notebook), flush=True)
        else:
            nbformat.write(notebook, path)
