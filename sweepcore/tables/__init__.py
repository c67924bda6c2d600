"""Reads data tables as people save them: delimited text and workbooks."""
