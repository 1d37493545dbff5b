from types import SimpleNamespace

import pytest
from hypothesis import settings

from deblur.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    # On a busy machine, a line of progress would appear among the messages.
    monkeypatch.setattr("deblur.cli.progress._SECONDS_BETWEEN_LINES", float("inf"))

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture
def refuses(cli, tmp_path):
    """Check that a command fails with one line that holds `words`, and changes no file."""

    def snapshot():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def check(words, *arguments):
        before = snapshot()
        result = cli(*arguments)
        assert result.code != 0
        assert len(result.err.splitlines()) == 1, result.err
        for word in [words] if isinstance(words, str) else words:
            assert word in result.err
        assert snapshot() == before

    return check


@pytest.fixture
def small_tiles(monkeypatch):
    """Tile small pictures too, with the real overlap."""
    monkeypatch.setattr("deblur.imaging.tiling.tiles.WHOLE_PIXELS", 0)
    monkeypatch.setattr("deblur.imaging.tiling.tiles.TILE_SIDE", 128)
