collect_ignore = ["record.py"]  # a script, for the release to run
