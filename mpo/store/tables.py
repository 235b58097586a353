"""Tables as parquet bytes, and value functions as a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mpo.model.algebra import Value
from mpo.model.parameters import ByPeriod


def _column(values: Any) -> pa.Array:
    """Plain numbers and text are laid out here, as `pa.array` would import pandas for them."""
    if isinstance(values, list) and values and all(isinstance(each, str) for each in values):
        parts = [each.encode() for each in values]
        ends = np.cumsum([0, *map(len, parts)], dtype=np.int32)
        return pa.StringArray.from_buffers(len(parts), *map(pa.py_buffer, (ends, b"".join(parts))))
    if isinstance(values, np.ndarray) and values.dtype.kind in "if" and values.ndim == 1:
        content = pa.py_buffer(np.ascontiguousarray(values))
        return pa.Array.from_buffers(
            pa.from_numpy_dtype(values.dtype), len(values), [None, content]
        )
    return values if isinstance(values, pa.Array) else pa.array(values, from_pandas=False)


def _table(columns: Mapping[str, Any]) -> pa.Table:
    return pa.Table.from_arrays(list(map(_column, columns.values())), list(columns))


def parquet(table: Mapping[str, Any] | Sequence[Mapping[str, Any]] | pa.Table) -> bytes:
    """From columns, or from rows."""
    if isinstance(table, Mapping):
        table = _table(table)
    elif not isinstance(table, pa.Table):
        names = dict.fromkeys(name for row in table for name in row)
        table = pa.table({name: [row.get(name) for row in table] for name in names})
    sink = pa.BufferOutputStream()
    text = [field.name for field in table.schema if pa.types.is_string(field.type)]
    pq.write_table(table, sink, use_dictionary=text)
    return bytes(sink.getvalue())


def read_column(content: bytes, name: str) -> Any:
    return pq.ParquetFile(pa.BufferReader(content)).read([name], use_threads=False)[name].to_numpy()


def values_table(values: ByPeriod[Value], assets: Sequence[str]) -> pa.Table:
    """A row for each period and asset, with that asset's row of the curvature as a list."""
    items, size = values.items, len(assets)
    curvatures = _column(np.concatenate([value.quadratic.ravel() for value in items]))
    return _table(
        {
            "period": np.repeat(np.arange(len(items)), size),
            "asset": list(assets) * len(items),
            "quadratic": pa.FixedSizeListArray.from_arrays(curvatures, size),
            "linear": np.concatenate([value.linear for value in items]),
            "constant": np.repeat([value.constant for value in items], size),
        }
    )


def read_values(table: pa.Table, size: int) -> ByPeriod[Value]:
    curvatures = table["quadratic"].combine_chunks().flatten().to_numpy().reshape(-1, size, size)
    linear, constant = (
        table["linear"].to_numpy().reshape(-1, size),
        table["constant"].to_numpy()[::size],
    )
    return ByPeriod(
        tuple(Value(p, q, float(r)) for p, q, r in zip(curvatures, linear, constant, strict=True))
    )
