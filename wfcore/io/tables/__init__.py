"""From a file as people save it, or a pandas table, to named columns of numbers, dates and text.

`compression` and `text` give a file's lines. `table` finds the header by its titles, and `lookup`
by the names in its rows. `cells` parses values, `roles` says which column is which, and `times`
does so for a column of times. `limits` bounds every size. Nothing here knows what the data mean.

A choice is made only where there is one candidate. Each choice goes into an `io.source.Source`,
and one that could change the answer is refused or warned of, with the option that settles it.
"""
