"""A run that is killed, or short of memory, says so and leaves nothing half-written."""

import errno
import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest

import nagmimo
from nagmimo import Config, InputError, files
from nagmimo.drafts import draft_in
from nagmimo_hw import export
from nagmimo_hw.packaging import exchange, folder
from nagmimo_sim.datafiles.formats import numpy_files
from tests.support import as_json, command, refusal, wait_until

pytestmark = pytest.mark.usefixtures("in_empty_folder")
DETECT = "detect", "in.npz", "--out", "out.npz"
OLD, NEW = ({"a.v": text, "vectors/a.hex": text, f"tb/{text}.v": text} for text in ("old", "new"))


def save_frames(count):
    np.savez("in.npz", H=np.eye(8, 4), y=np.ones((count, 8), np.int8))


def drafts(place):
    return list(place.rglob(".*.partial"))


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_runs_draft_goes_at_once_or_with_the_next_run(tmp_path, stop):
    save_frames(3_000_000)
    with subprocess.Popen(command(*DETECT), stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: drafts(tmp_path))
        files.write_text("beside.txt", "A draft that is being written is not stale.")
        assert drafts(tmp_path)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert (process.returncode, len(drafts(tmp_path))) == ((143, 0) if stop == signal.SIGTERM else (-9, 1))
    (tmp_path / ".mine.partial").touch()
    save_frames(1)
    as_json(*DETECT)
    assert [path.name for path in drafts(tmp_path)] == [".mine.partial"]


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
        OSError("libllvmlite.so: failed to map segment from shared object"),
        ImportError("_flapack.so: failed to map segment from shared object"),
        RuntimeError("can't start new thread"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("place", [(nagmimo, "detect"), (numpy_files, "_member")], ids=["detecting", "reading"])
def test_each_librarys_way_to_say_it_is_named_a_lack_of_memory(monkeypatch, tmp_path, place, error):
    def fail(*arguments, **options):
        raise error

    save_frames(1)
    monkeypatch.setattr(*place, fail)
    assert "Out of memory" in refusal(*DETECT)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npz"]


@pytest.mark.slow
@pytest.mark.parametrize("megabytes", [200, 330, 450])
def test_under_a_real_cap(megabytes):
    save_frames(10)
    as_json(*DETECT)
    cap = megabytes << 20
    ended = subprocess.run(
        command(*DETECT),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert ended.returncode == 0 or ("memory" in ended.stderr.lower() and "Traceback" not in ended.stderr), ended.stderr


def export_of(contents, place):
    """An export of these few files, in no time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folder, "bundle", lambda *arguments: contents)
        export(Config(engine="gradient", antennas=1, users=1), place)


def killed_export(place, changes):
    """In a process that dies after so many changes to the disk. Returns whether it did."""
    if not (child := os.fork()):
        left = iter(range(changes))
        events = "os.rename", "os.remove", "os.link", "os.mkdir", "os.rmdir"
        sys.addaudithook(lambda event, _: event in events and next(left, None) is None and os._exit(9))
        try:
            export_of(NEW, place)
        finally:
            os._exit(0)
    return os.waitpid(child, 0)[1] != 0


def held(place):
    found = (path for path in place.rglob("*") if path.is_file() and path.suffix not in (".json", ".partial"))
    return {str(path.relative_to(place)): path.read_text() for path in found}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("start", ["no folder", "an older export", "no exchange"])
def test_an_export_killed_at_any_moment_is_whole_and_the_next_one_works(tmp_path, monkeypatch, start):
    if start == "no exchange":
        monkeypatch.setattr(exchange, "_exchanged", lambda one, other: False)
    mine, seen = {} if start == "no folder" else {"notes.txt": "mine"}, []
    for changes in range(200):
        place = tmp_path / str(changes) / "rtl"
        if mine:
            export_of(OLD, place)
            (place / "notes.txt").write_text("mine")
            inode = place.stat().st_ino
        if not killed_export(place, changes):
            break
        seen.append(held(place))
        export_of(third := {"a.v": "third", "vectors/a.hex": "third"}, place)
        assert (held(place), drafts(place.parent)) == (third | mine, [])
    assert held(place) == NEW | mine and len(seen) > 10
    assert start == "no exchange" or all(one in (OLD | mine if mine else {}, NEW | mine) for one in seen)
    assert not mine or place.stat().st_ino == inode


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "bundle", lambda *arguments: pytest.fail("The work was started."))
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"Cannot write .*Not a directory"):
        export(Config(engine="gradient", antennas=1, users=1), tmp_path / "file" / "rtl")


def test_a_draft_is_removed_when_its_writer_fails(tmp_path):
    with pytest.raises(KeyError), draft_in(tmp_path, is_folder=True) as draft:
        (draft / "half").touch()
        raise KeyError
    assert not list(tmp_path.iterdir())
