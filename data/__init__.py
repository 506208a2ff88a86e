"""All that is read or written: studies, tables, cubes, results and reports."""
