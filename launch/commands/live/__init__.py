"""One run on the wall clock, with a page from which to watch it and to break it."""
