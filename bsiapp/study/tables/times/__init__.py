"""When each visit took place: the one reader of times, for every table that may hold them.

`columns` knows a column by its name, `cells` and `dates` read it, `sheet` finds a participant's times in one table,
and `timetable` chooses among all sources.
"""
