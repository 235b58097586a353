"""Any table file as cells, and cells as numbers, dates and headings."""
