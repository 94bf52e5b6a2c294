"""Reads tables of numbers as instruments and spreadsheets save them. Private.

`files.open_table` is the entry. `blocks` finds the runs of numbers in the text, `tables` gives each its
columns and their names, `files` chooses the one that is meant, and `columns` turns its cells into numbers.
"""
