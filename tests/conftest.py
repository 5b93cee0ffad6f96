import pytest

from l1core._cli import main


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs the command in a scratch folder, after writing `content` to the file that it names."""
    monkeypatch.chdir(tmp_path)

    def run(command, name, content=None, *flags):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return main([command, name, *flags]), *capsys.readouterr()

    return run
