"""Several Lambert arcs in a row, joined by burns."""
