"""Tables as people save them: CSV files and workbooks, their headers, numbers and times."""
