"""Other libraries' objects and files, to and from plain arrays. Each library is an extra."""
