"""A participant's results: the record under the visits' order and times."""
