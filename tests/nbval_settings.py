"""A pytest plugin, loaded from pyproject.toml."""


def pytest_collectstart(collector):
    """Progress bars go to stderr, and whether one appears depends on the machine's speed."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)
