import errno
import os
import signal
import subprocess
import sys

import pytest

from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import decode, existing_file, replacing, write_text

HALF_A_WRITE = """
import sys
from lifefolio.core.storage.files import replacing

with replacing(sys.argv[1]) as temporary:
    temporary.write_bytes(b"half of the new")
    print("writing", flush=True)
    sys.stdin.read()
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="this system has no SIGKILL")
def test_a_killed_write_leaves_the_old_file_whole(tmp_path):
    target = tmp_path / "policy.h5"
    target.write_bytes(b"all of the old")
    command = [sys.executable, "-c", HALF_A_WRITE, str(target)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline().strip() == b"writing"
        writer.send_signal(signal.SIGKILL)
        assert writer.wait() == -signal.SIGKILL
    assert target.read_bytes() == b"all of the old"
    assert [file.read_bytes() for file in tmp_path.glob(".*.partial")] == [b"half of the new"]
    write_text(target, "new")
    assert target.read_bytes() == b"new"


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.ENOSPC, "full"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_only_the_old_file(tmp_path, failure, raised):
    target = tmp_path / "panel.csv"
    target.write_text("old")
    with pytest.raises(raised), replacing(target) as temporary:
        temporary.write_text("ne")
        raise failure
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


def test_a_write_makes_folders_and_follows_a_link(tmp_path):
    real = tmp_path / "a" / "b" / "real.txt"
    write_text(real, "first")
    link = tmp_path / "link.txt"
    link.symlink_to(real)
    write_text(link, "γ\n")
    assert link.is_symlink()
    assert real.read_bytes() == b"\xce\xb3\n"


def test_only_ordinary_files_are_replaced(tmp_path):
    with pytest.raises(InputError, match="folder"):
        write_text(tmp_path, "text")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        write_text(tmp_path / "file" / "inside.txt", "text")
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(InputError, match="pipe"):
            write_text(tmp_path / "pipe", "text")


def test_reading_names_what_is_wrong(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: there is no such file"):
        existing_file(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="folder"):
        existing_file(tmp_path)
    with pytest.raises(InputError, match=r"policy\.h5: this is not a text file"):
        decode(b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08\x08\0" + bytes(range(1, 256)), "policy.h5")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(encoding, end):
    text = "# Gálvez, in €\nkey = 1\n"
    assert decode(text.replace("\n", end).encode(encoding), "file") == text
