import pytest

import lifefolio as lf


@pytest.fixture
def read(tmp_path):
    """Save text or bytes, and read the file."""

    def save_and_read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return lf.read_table(path, **options)

    return save_and_read


@pytest.fixture
def column(read):
    """Read cells as the column x of a file with semicolons."""

    def read_cells(*cells, **options):
        return read("id;x\n" + "".join(f"{i};{c}\n" for i, c in enumerate(cells)), **options)["x"]

    return read_cells
