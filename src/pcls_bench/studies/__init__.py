"""The built-in studies. Every module here is searched for `Study` objects."""
