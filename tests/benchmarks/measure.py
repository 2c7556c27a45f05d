"""Timing, memory and tables."""

import os
import platform
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path


def timed(job, repeats=1):
    """The median seconds of `job`, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def _with_memory(function, arguments):
    value = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # ru_maxrss would include the parent's peak on Linux
        return value, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def isolated(function, *arguments):
    """Run in a new process. Returns the value and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, arguments).result()


def row(*cells, header=False):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|" + ":--|" * len(cells))


def hardware():
    info = Path("/proc/cpuinfo")
    name = (
        info.read_text().split("model name")[1].split("\n")[0].strip("\t :")
        if info.exists()
        else platform.processor()
    )
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
