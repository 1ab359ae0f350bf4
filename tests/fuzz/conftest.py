import pytest


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    """Write text or bytes under a name, in one folder for the whole module."""
    folder = tmp_path_factory.mktemp("fuzz")

    def write(content, name="file.toml"):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
