"""From a sweep file to what must be computed."""
