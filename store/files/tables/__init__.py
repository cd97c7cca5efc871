"""The one reader of tables and text as people save them: any encoding, delimiter or decimal mark."""

from ephyslake.store.files.tables.cells import (
    decimal_marks,
    find_column,
    fold,
    is_missing,
    is_number,
    numbers,
    require_column,
    typed,
)
from ephyslake.store.files.tables.decoding import decode, decode_fields, read_text, using_encoding
from ephyslake.store.files.tables.layout import TableLayout, is_comment, split_rows
from ephyslake.store.files.tables.reading import number_lines, read_head, read_table, table_layout

__all__ = [
    "TableLayout",
    "decimal_marks",
    "decode",
    "decode_fields",
    "find_column",
    "fold",
    "is_comment",
    "is_missing",
    "is_number",
    "number_lines",
    "numbers",
    "read_head",
    "read_table",
    "read_text",
    "require_column",
    "split_rows",
    "table_layout",
    "typed",
    "using_encoding",
]
