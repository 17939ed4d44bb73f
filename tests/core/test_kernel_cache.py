import os
import shutil
import subprocess
import sys
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pytest

from streamcc.core.kernel_cache import _ingredients

FILES = {
    "__init__": "",
    "constants": "STEP = 1\n",
    "inner": "from streamcc.core.jit import inlined\n\n@inlined\ndef base():\n    return 10\n",
    "middle": (
        "from streamcc.core.jit import kernel\nfrom toy.constants import STEP\nfrom toy.inner import base\n\n"
        "@kernel\ndef stepped():\n    return base() + STEP\n"
    ),
    "outer": (
        "from streamcc.core.jit import kernel\nfrom toy.middle import stepped\n\n"
        "@kernel\ndef doubled():\n    return 2 * stepped()\n"
    ),
}
SCRIPT = "from toy.outer import doubled; print(doubled(), len(doubled.stats.cache_hits))"


def write(folder, **files):
    (folder / "toy").mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / "toy" / f"{name}.py").write_text(text)


def result_and_hits(folder, first="", **variables):
    command = [sys.executable, "-B", "-c", first + SCRIPT]
    return tuple(map(int, subprocess.check_output(command, cwd=folder, env=os.environ | variables).split()))


def test_a_change_in_another_file_is_noticed_and_nothing_else_compiles_again(tmp_path):
    write(tmp_path, **FILES)
    assert result_and_hits(tmp_path) == (22, 0)
    assert result_and_hits(tmp_path) == (22, 1)
    write(tmp_path, inner=FILES["inner"].replace("10", "20"))
    assert result_and_hits(tmp_path) == (42, 0)
    write(tmp_path, constants="STEP = 2\n")
    assert result_and_hits(tmp_path) == (44, 0)


def test_an_edit_while_a_process_runs_leaves_no_stale_code(tmp_path):
    write(tmp_path, **FILES)
    edit = f"import toy.outer; open('toy/inner.py', 'w').write({FILES['inner'].replace('10', '20')!r}); "
    assert result_and_hits(tmp_path, edit) == (22, 0)
    assert result_and_hits(tmp_path) == (42, 0)


def test_a_class_of_arguments_may_be_renamed(tmp_path):
    for name in "Pair", "Ends":
        constants = (
            f"import collections\n{name} = collections.namedtuple({name!r}, 'u v')\nPAIR = {name}(1, 2)"
        )
        outer = "from streamcc.core.jit import kernel\n\n@kernel\ndef doubled(pair):\n    return 2 * pair.v\n"
        write(tmp_path, __init__="", constants=constants, outer=outer)
        script = "from toy import constants, outer; print(outer.doubled(constants.PAIR))"
        assert int(subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path)) == 4


def test_kernels_run_from_a_zip_file(tmp_path):
    write(tmp_path, **FILES)
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "toy")
    shutil.rmtree(tmp_path / "toy")
    first = f"import sys; sys.path.append({str(archive)!r}); "
    assert result_and_hits(tmp_path, first, XDG_CACHE_HOME=str(tmp_path)) == (22, 0)


@pytest.mark.parametrize(
    "value",
    [
        lambda n: np.full(2000, n),
        lambda n: np.dtype(f"i{n}"),
        lambda n: NamedTuple("Outer", [("inner", NamedTuple("Inner", [(f"field{n}", int)]))]),
    ],
    ids=["array", "type", "nested fields"],
)
@pytest.mark.parametrize("reference", ["VALUE", "constants.VALUE"])
def test_whatever_is_compiled_in_is_part_of_the_key(value, reference):
    def key(n):
        constants = ModuleType("toy.constants")
        constants.VALUE = value(n)
        function = eval(
            f"lambda: {reference}", {"__name__": "toy", "constants": constants, "VALUE": value(n)}
        )
        return set(_ingredients(function, set()))

    assert key(1) == key(1) != key(2)
