"""Judge sets of factors by the portfolios that they suggest, held out of sample.

`study` runs the windows. `candidates` finds the factors in one, `portfolios` forms and holds
their tangency portfolio, and `results` scores the returns.
"""
