"""The build and its record, on a package of two small modules."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rcma_opt
from rcma_opt._compilation import record

BUILD = """
import runpy, setuptools
hook = runpy.run_path("rcma_opt/_compilation/hook.py")
setuptools.setup(
    packages=["rcma_opt"],
    cmdclass={"build_ext": hook["BuildAllOrNothing"]},
    script_args=["build_ext", "--inplace"],
)
"""
USE = "import rcma_opt.one as m; print(m.half(3), m.__file__.endswith('.py'))"

pytestmark = pytest.mark.skipif(not rcma_opt.compiled, reason="no C compiler")


def python(source, folder, **environment):
    return subprocess.run(
        [sys.executable, "-c", source],
        cwd=folder, env=os.environ | environment, capture_output=True, text=True,
    )  # fmt: skip


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    package = tmp_path_factory.mktemp("built") / "rcma_opt"
    (package / "_compilation").mkdir(parents=True)
    for source in Path(record.__file__).parent.glob("*.py"):
        shutil.copy(source, package / "_compilation")
    (package / "__init__.py").write_text(
        "from rcma_opt._compilation import record\nrecord.refuse_stale_build()\n"
    )
    for name in ("one", "two"):
        (package / f"{name}.py").write_text("def half(x):\n    return x / 2\n")
        (package / f"{name}.pxd").write_text("cpdef double half(double x)\n")
    done = python(BUILD, package.parent, CFLAGS="-O0")
    assert done.returncode == 0, done.stderr
    return package


@pytest.fixture
def package(original, tmp_path):
    return shutil.copytree(original, tmp_path / "rcma_opt")


def test_a_copy_runs_compiled_whatever_its_file_times(package):
    os.utime(package / f"one{record.SUFFIX}", (0, 0))
    assert python(USE, package.parent).stdout.split() == ["1.5", "False"]


@pytest.mark.parametrize("name", ["two.py", "two.pxd"])
def test_an_edit_is_noticed_on_import(package, name):
    with (package / name).open("a") as file:
        file.write("# edited\n")
    message = python(USE, package.parent).stderr.splitlines()[-1]
    assert message.startswith("ImportError")
    assert f"({name})" in message
    assert "pip install -e ." in message


@pytest.mark.parametrize("name", [record.RECORD, f"two{record.SUFFIX}", "two.pxd"])
def test_a_part_of_a_build_is_refused(package, name):
    (package / name).unlink()
    with pytest.raises(ImportError, match="do not match their source"):
        record.refuse_stale_build(package)


@pytest.mark.parametrize("fault", ["Cython", "C", "no compiler"])
def test_a_failure_leaves_nothing_compiled(package, fault):
    types = {"Cython": "cpdef nonsense(", "C": 'cdef extern from "absent.h":\n    pass'}
    (package / "two.pxd").write_text(types.get(fault, ""))
    compiler = {"CC": str(package / "absent")} if fault == "no compiler" else {}
    done = python(BUILD, package.parent, CFLAGS="-O0", **compiler)
    assert done.returncode == 0, done.stderr
    assert "will run interpreted" in done.stderr
    assert list(package.parent.rglob(f"*{record.SUFFIX}*")) == []
    assert python(USE, package.parent).stdout.split() == ["1.5", "True"]


def test_a_second_installation_compiles_only_after_an_edit(package):
    absent = {"CC": str(package / "absent")}
    assert "interpreted" not in python(BUILD, package.parent, **absent).stderr
    assert python(USE, package.parent).stdout.split() == ["1.5", "False"]
    (package / "two.py").write_text("def half(x):\n    return 0.5 * x\n")
    assert "will run interpreted" in python(BUILD, package.parent, **absent).stderr
