"""Files that cannot be read, and paths that cannot be written."""

import json
import os
import pickle
import signal
import warnings
from functools import partial, reduce
from operator import getitem

import pytest

from rcma_opt import RCMAOptimizer, RCMAWarning
from rcma_opt._checkpoint import atomic, envelope, file, working

BOUNDS = [(0, 1)] * 2
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def resume(opt, path):
    """Go on from a file as rcma_minimize does, and say whether there was one."""
    fresh = opt._run
    opt._hold(file.resume(path, fresh))
    return opt._run is not fresh


@pytest.fixture
def path(tmp_path):
    opt = RCMAOptimizer(BOUNDS, "xhc", rng=0)
    for trial in opt.ask_batch(12)[:10]:
        opt.tell(trial, trial.x.sum())
    opt.save(tmp_path / "run.rcma")
    return tmp_path / "run.rcma"


def assert_refused(path, content, cause):
    path.write_bytes(content)
    for read in (RCMAOptimizer.load, partial(resume, RCMAOptimizer(BOUNDS, "xhc"))):
        with pytest.raises(ValueError, match=rf"run\.rcma .*({cause})"):
            read(path)
    assert path.read_bytes() == content
    assert os.listdir(path.parent) == [path.name]


def sample_of(content):
    """Return offsets all through the header, and here and there in the rest."""
    header = content.index(b"\n")
    return [*range(0, header, 3), *range(header, len(content), 211), len(content) - 1]


def test_a_truncated_file(path):
    content = path.read_bytes()
    for length in sample_of(content):
        assert_refused(path, content[:length], "truncated")


def test_a_flipped_bit_anywhere(path):
    content = path.read_bytes()
    for offset in sample_of(content):
        damaged = bytearray(content)
        damaged[offset] ^= 1
        assert_refused(path, damaged, "damaged|not an rcma|truncated|oversized|newer")


@pytest.mark.parametrize(
    "content",
    [b"x,y\n1,2\n", b'{"format": "rcma-results"}\n', pickle.dumps([1]), bytes(10**5)],
    ids=["csv", "json", "pickle", "zeros"],
)
def test_a_foreign_file(path, content):
    assert_refused(path, content, "not an rcma-opt checkpoint")


def test_a_newer_format(path):
    content = b'{"format": "rcma-checkpoint", "version": 99}\nanything'
    assert_refused(path, content, "newer format .*upgrade")


def test_an_oversized_file(path):
    content = path.read_bytes()
    assert_refused(path, content + b"\n", "oversized")
    header = json.loads(content.split(b"\n")[0])
    header["working"]["bytes"] = 10**12
    assert_refused(path, json.dumps(header).encode() + b"\n", "oversized.*4 GiB")


@posix
def test_an_oversized_file_is_refused_unread(path):
    os.truncate(path, 2**36)  # Sparse, so it takes no room.
    with pytest.raises(ValueError, match="oversized"):
        RCMAOptimizer.load(path)


def test_rebuild_recovers_a_run_whose_working_part_is_cut(path):
    assert_refused(path, path.read_bytes()[:-100], "rebuild=True")
    opt = RCMAOptimizer.load(path, rebuild=True)
    assert (opt.result().nfev, len(opt.pending)) == (10, 2)


@pytest.mark.parametrize(
    "graph",
    [
        ["state", "pathlib.Path", {}],
        ["state", "rcma_opt._api.ask_tell.RCMAOptimizer", {}],
        ["settings", "dict", {}],
        ["array", "|O", [1], None],
        ["array", "<f8", [10**9], None],
        ["call", "print"],
    ],
)
def test_a_working_part_can_name_only_our_own_data(path, graph):
    durable = path.read_bytes().split(b"\n")[1]
    part = b"\n".join([working.code(), json.dumps(graph).encode(), bytes(8)])
    with pytest.raises((KeyError, TypeError, ValueError)):
        working.decode(part)
    assert_refused(path, b"".join(envelope.seal(durable, part)), "damaged")


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        ("population size", 3, "damaged"),
        ("population size", 10**12, "oversized"),
        ("population x", [[0.5]] * 10, "damaged"),
        ("population values", [0.0], "damaged"),
        ("best x", [0.5, 7.0], "damaged.*outside"),
        ("pending ids", [10, 12], "damaged.*never asked"),
        ("residuals masked", [7], "damaged"),
        ("stopping iteration_size", 0, "damaged|different"),
        ("counts nfev", None, "damaged"),
        ("settings class", "FutureSettings", "newer strategy"),
    ],
)
def test_a_durable_part_that_makes_no_sense(path, keys, value, cause):
    facts = json.loads(path.read_bytes().split(b"\n")[1])
    *parents, key = keys.split()
    reduce(getitem, parents, facts)[key] = value
    content = b"".join(envelope.seal(json.dumps(facts).encode(), b"other code"))
    assert_refused(path, content, cause)


def test_a_missing_file_or_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError):
        RCMAOptimizer.load(tmp_path / "absent")
    with pytest.raises(ValueError, match="not a regular file"):
        RCMAOptimizer.load(tmp_path)
    assert not resume(RCMAOptimizer(BOUNDS), tmp_path / "absent")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("name", ["absent/run.rcma", "run.rcma/run.rcma", "."])
def test_an_unwritable_path(path, name):
    opt = RCMAOptimizer(BOUNDS)
    for write in (opt.save, partial(resume, opt)):
        with pytest.raises(OSError, match="Cannot write the checkpoint"):
            write(path.parent / name)
    assert os.listdir(path.parent) == [path.name]


@posix
def test_a_pipe_is_neither_replaced_nor_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="not a regular file"):
        RCMAOptimizer(BOUNDS).save(tmp_path / "pipe")
    with pytest.raises(ValueError, match="not a regular file"):
        RCMAOptimizer.load(tmp_path / "pipe")


@posix
def test_a_write_that_runs_out_of_room_keeps_the_last_good_file(path):
    import resource

    opt, before = RCMAOptimizer(BOUNDS), path.read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="Cannot write the checkpoint"):
            opt.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


@posix
def test_a_save_keeps_links_and_permissions(path):
    link = path.with_name("link")
    link.symlink_to(path)
    path.chmod(0o600)
    with pytest.warns(RCMAWarning, match="held another run"):
        RCMAOptimizer(BOUNDS).save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert RCMAOptimizer.load(path).result().nfev == 0


def test_resuming_clears_only_the_drafts_of_killed_runs(path):
    kept = [".run.rcma.mine.tmp", ".other.0123456789ab.tmp"]
    for name in [*kept, ".run.rcma.0123456789ab.tmp"]:
        path.with_name(name).touch()
    assert resume(RCMAOptimizer(BOUNDS, "xhc"), path)
    assert sorted(os.listdir(path.parent)) == sorted([*kept, path.name])


def rewrite(path, change=lambda facts: None):
    """Make a file look as if other code had written it."""
    facts = json.loads(path.read_bytes().split(b"\n")[1])
    change(facts)
    path.write_bytes(b"".join(envelope.seal(json.dumps(facts).encode(), b"other")))


def test_a_load_that_must_rebuild_the_searchers_says_so(path):
    with warnings.catch_warnings(action="error"):
        RCMAOptimizer.load(path)
        RCMAOptimizer.load(path, rebuild=True)
    rewrite(path)
    with pytest.warns(RCMAWarning, match="searchers start again") as caught:
        RCMAOptimizer.load(path)
    assert caught[0].filename == __file__


def test_only_a_change_of_code_forces_a_rebuild(monkeypatch):
    def digest(source):
        monkeypatch.setattr(working, "_SOURCES", [source])
        return working._outline_digest()

    plain = digest(b"def f(x):\n    return x[1:]")
    assert plain == digest(b'"""Why."""\ndef f(x):\n  """So."""\n  return (x[1:]) # Hm')
    assert plain != digest(b"def f(x):\n    return x[:1]")


@pytest.mark.parametrize(("size", "variables"), [(5 * 10**7, 2), (10**5, 1000)])
def test_a_small_file_cannot_ask_for_a_huge_population(path, size, variables):
    def enlarge(facts):
        facts["population"]["size"] = size
        facts["problem"]["bounds"] = [[0, 1]] * variables

    rewrite(path, enlarge)
    with pytest.raises(ValueError, match=r"oversized.*100,000 members"):
        RCMAOptimizer.load(path, rebuild=True)


def test_a_replace_that_a_reader_blocks_is_tried_again(path, monkeypatch):
    def blocked_at_first(*paths):  # As on Windows.
        if refusals:
            raise refusals.pop()
        replace(*paths)

    replace, refusals = os.replace, [PermissionError(13, "Access is denied")] * 3
    monkeypatch.setattr(os, "replace", blocked_at_first)
    monkeypatch.setattr(atomic, "_PAUSES", [0, 0, 0])
    with pytest.warns(RCMAWarning, match="held another run"):
        RCMAOptimizer(BOUNDS).save(path)
    assert RCMAOptimizer.load(path).result().nfev == 0
