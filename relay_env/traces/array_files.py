"""Read .npy, .npz and .mat files. Nothing in them is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.checks import InputError
from relay_env.traces.column_table import ColumnTable, table_of
from relay_env.traces.labels import link_name
from relay_env.traces.limits import MAX_TRACE_BYTES, check_cells, check_mat, check_zip, reading
from relay_env.traces.parsing import as_text, some_of


def npz_table(archive: zipfile.ZipFile, source: str, variable: str | None) -> ColumnTable:
    check_zip(archive, source, MAX_TRACE_BYTES)
    arrays = {
        name.removesuffix(".npy"): npy_array(archive.read(name), f"{source}, {name}")
        for name in archive.namelist()
    }
    return _table_among(arrays, source, variable, first_row=0)


def mat_table(data: bytes, source: str, variable: str | None) -> ColumnTable:
    from scipy.io import matlab

    with reading(source, "a MATLAB file"):
        version = matlab.matfile_version(io.BytesIO(data))[0]
        if version > 1:
            raise InputError(f"{source} is in MATLAB's format 7.3. Save it with save(…, '-v7').")
        if version == 1:
            check_mat(data, source)
        shapes = [shape for _, shape, _ in matlab.whosmat(io.BytesIO(data))]
        check_cells(sum(map(math.prod, shapes)), source)
        stored = matlab.loadmat(io.BytesIO(data))
    if any(isinstance(value, matlab.MatlabOpaque) for value in stored.values()):
        raise InputError(
            f"{source} holds a table, string or date, which only MATLAB can read. Save it with "
            "writetable, or save table2struct(T, 'ToScalar', true)."
        )
    arrays = dict(_mat_arrays({n: v for n, v in stored.items() if not n.startswith("__")}))
    return _table_among(arrays, source, variable, first_row=1)


def npy_array(data: bytes, source: str) -> np.ndarray:
    """Load an .npy array. Its header is checked first, as NumPy allocates whatever that claims."""
    with reading(source, "a NumPy array"):
        file = io.BytesIO(data)
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.hasobject:
            raise InputError(
                f"{source} holds pickled Python objects, which can run code and are never loaded. "
                "Save arrays of numbers, such as np.savez(path, U1R=…, U1B=…, RB=…)."
            )
        check_cells(math.prod(shape), source)
        if math.prod(shape) * dtype.itemsize > len(data):
            raise InputError(f"{source} ends before its array does. Save or copy it again.")
        return np.load(io.BytesIO(data), allow_pickle=False)


def _mat_arrays(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Flatten MATLAB variables into named arrays.

    A struct's fields are named `struct.field`, or just `field` if the file has no other variable.
    """
    for name, value in variables.items():
        array = np.asarray(value)
        if array.dtype.names and array.size == 1:
            fields = {field: array[field].item() for field in array.dtype.names}
            yield from _mat_arrays(fields, prefix if len(variables) == 1 else f"{prefix}{name}.")
        elif array.dtype.names:
            for field in array.dtype.names:
                yield prefix + field, _unwrapped(array[field])
        else:
            yield prefix + name, _unwrapped(array) if array.dtype.hasobject else array


def _unwrapped(cells: np.ndarray) -> np.ndarray:
    """A MATLAB cell array as text. SciPy loads each of its values as an array of its own."""
    values = [np.asarray(cell) for cell in cells.flat]
    texts = [as_text(v.item()) if v.size == 1 else "(array)" if v.size else "" for v in values]
    return np.array(texts, dtype=object).reshape(cells.shape)


def _table_among(
    arrays: dict[str, np.ndarray], source: str, variable: str | None, first_row: int
) -> ColumnTable:
    """Choose the table among a file's named arrays.

    `variable` is the user's choice, if there is one. Otherwise each vector is a column, labelled
    with its name. If no array is named after a link, the file's only matrix is the table.
    """
    if variable is not None:
        prefix = f"{variable}."  # the fields of a struct are named struct.field
        if fields := {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}:
            return _table_among(fields, source, None, first_row)
        with checks.blaming(source):
            name = checks.one_of("variable", variable, arrays)
            return _matrix_table(name, arrays, source, first_row)
    if len(arrays) == 1 and not link_name(name := next(iter(arrays))):
        return _matrix_table(name, arrays, source, first_row)
    matrices = [n for n, array in arrays.items() if array.squeeze().ndim > 1 or array.dtype.names]
    if arrays and (any(map(link_name, arrays)) or not matrices):
        return ColumnTable(source, list(arrays), list(arrays.values()), first_row)
    if len(matrices) != 1:
        shapes = [f"{name} {array.shape}" for name, array in arrays.items()]
        raise InputError(
            f"{source} holds {some_of(shapes) or 'nothing'}. Choose the table with "
            "relay-env trace --variable."
        )
    return _matrix_table(matrices[0], arrays, source, first_row)


def _matrix_table(
    name: str, arrays: dict[str, np.ndarray], source: str, first_row: int
) -> ColumnTable:
    """The matrix `name` as a table.

    A list of names in the same file labels its columns. Other vectors of the right length, such as
    times, become spare columns.
    """
    matrix = arrays[name]
    if matrix.ndim != 2 or matrix.dtype.names:
        return table_of(matrix, source, first_row)
    check_cells(matrix.size, source)
    vectors = {n: a.ravel() for n, a in arrays.items() if n != name and a.squeeze().ndim == 1}
    texts = [list(map(as_text, v)) for v in vectors.values() if v.dtype.kind in "OSU"]
    texts.sort(key=lambda words: not any(map(link_name, words)))
    labels = next((words for words in texts if len(words) in matrix.shape), None)
    if labels and len(labels) != matrix.shape[1]:
        if any(map(link_name, labels)):
            matrix = matrix.T
        else:
            labels = None
    table = ColumnTable(source, labels, list(matrix.T), first_row)
    table.add_spare_columns({n: v for n, v in vectors.items() if len(v) == len(matrix)})
    return table
