"""A local page that shows a server's controllers and re-tunes them."""
