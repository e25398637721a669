"""Books: one trade a row, in CSV or XLSX. docs/books.md describes the format."""
