"""The standard suite, on which any method can be scored: `eisbench bench`.

`suite` holds the cases, `marking` scores one result, and `league` all of them. `standings` says who won, and
`exchange` writes and reads the files for methods that run elsewhere.
"""
