"""Shortcuts that make a command start sooner. They affect the whole process, so the library takes none."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace


def load_libraries() -> None:
    gc.disable()  # it would walk all that is imported, again and again and once more at exit
    # numba imports much of SciPy only to learn whether its np.convolve may use BLAS.
    with _hidden("scipy.linalg"):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
    # Arrow imports pandas, where it is installed, only to learn whether its first list is a Series.
    with _hidden("pandas"):
        import pyarrow as pa

        pa.array([0])
    importlib.import_module("streamcc.api.job")
    gc.freeze()
    gc.enable()


@contextmanager
def _hidden(module: str) -> Iterator[None]:
    """Importing it fails meanwhile, unless it is loaded already."""

    def find_spec(name: str, *_: object) -> None:
        if name == module:
            raise ModuleNotFoundError(name, name=name)

    sys.meta_path.insert(0, finder := SimpleNamespace(find_spec=find_spec))
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
